"""The compiler's options, in one place."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counts, which would cost more than a claim.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


@cache
def _digest(folder: Path) -> str:
    """Of a folder of kernels, and of the steps here that they may use."""
    paths = [path for each in (folder, Path(__file__).parent) for path in sorted(each.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def inline(function: _Function) -> _Function:
    """A step of a kernel."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def kernel(function: _Function) -> _Function:
    """A loop that Python calls. It is compiled once, and cached on disk."""
    # Numba misses a change to a step in another file, so each version of a folder gets its own cache.
    config: Any = numba.config
    chosen, folder = config.CACHE_DIR, Path(function.__code__.co_filename).parent
    config.CACHE_DIR = str(Path(chosen or folder / "__pycache__") / _digest(folder))
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can be written
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    finally:
        config.CACHE_DIR = chosen
