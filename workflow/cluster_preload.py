"""Imported by the embedded cluster's fork server if its workers are to emulate.

They then share one copy of these libraries, which loads while the scheduler starts.
"""

import gc
from contextlib import suppress
from importlib import import_module

gc.disable()
for name in ("..emulators.fitting", ".driver", "numba", "sklearn.mixture"):
    with suppress(Exception):  # the task that needs it will fail, and say why
        import_module(name, __package__)
gc.freeze()  # or every full collection in a worker would visit, and so copy, all that torch made
gc.enable()
