"""Makes a run depend on its seed alone, whichever generator the model draws from."""

import random
import sys

import numpy as np


def seed_run(seed: int) -> np.random.Generator:
    """Seed the global generators that models use in practice, and return the run's own."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    # Compiled code has generators of its own. Numba's public way to seed them needs compiling.
    if numba := sys.modules.get("numba._helperlib"):
        numba.rnd_seed(numba.rnd_get_np_state_ptr(), seed)
        numba.rnd_seed(numba.rnd_get_py_state_ptr(), seed)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)
    return np.random.default_rng(seed)
