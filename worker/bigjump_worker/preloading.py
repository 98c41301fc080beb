"""What a server loads before it reports ready, where a command leaves it until it is first used."""

import gc
from importlib import import_module

_LOADED_ON_USE = ("scipy.interpolate", "scipy.linalg", "scipy.optimize")


def preload() -> None:
    """Import the parts of SciPy that only some models use, so that no request waits for them."""
    for name in _LOADED_ON_USE:
        import_module(name)
    gc.freeze()  # all that is loaded by now is kept for good, so the garbage collector need not search it again
