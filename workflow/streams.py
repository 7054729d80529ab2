"""Random numbers that depend on the study's seed and the identity of the work, and nothing else."""

import zlib

import numpy as np
from numpy.typing import NDArray

_MASK = np.uint64(2**31 - 1)


def _sequence(seed: int, purpose: str, wave: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), wave))


def stream(seed: int, purpose: str, wave: int = 0) -> np.random.Generator:
    return np.random.default_rng(_sequence(seed, purpose, wave))


def run_seeds(
    seed: int, purpose: str, wave: int, point: NDArray[np.int64], replicate: NDArray[np.int64]
) -> NDArray[np.int64]:
    """A seed for each run that fits R's ``set.seed``. A point's replicates never share one."""
    starts = _sequence(seed, purpose, wave).generate_state(int(point.max(initial=0)) + 1)
    seeds = (starts[point].astype(np.uint64) + replicate.astype(np.uint64)) & _MASK
    # Neighbouring seeds start some generators alike. Each step below is one-to-one on 31 bits.
    for multiplier in (0x45D9F3B, 0x2C1B3C6D):
        seeds = ((seeds ^ (seeds >> np.uint64(15))) * np.uint64(multiplier)) & _MASK
    return (seeds ^ (seeds >> np.uint64(15))).astype(np.int64)
