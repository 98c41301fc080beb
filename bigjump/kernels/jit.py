"""The compiler's options, in one place."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FOLDER = Path(__file__).parent
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_FOLDER.glob("*.py")))).hexdigest()[:16]

# Kernels never allocate, so they can do without reference counts, which would cost more than a claim.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def inline(function: _Function) -> _Function:
    """A step of a kernel."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def kernel(function: _Function) -> _Function:
    """A loop that Python calls. It is compiled once, and cached on disk."""
    # Numba misses a change to a step in another file, so each version of this folder gets its own cache.
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = str(Path(chosen or _FOLDER / "__pycache__") / _DIGEST)
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can be written
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    finally:
        config.CACHE_DIR = chosen
