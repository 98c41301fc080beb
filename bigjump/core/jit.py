"""The compiler's options, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bigjump.core.cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counts, which would cost more than a claim.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def inline(function: _Function) -> _Function:
    """A step of a kernel."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def kernel(function: _Function) -> _Function:
    """A loop that Python calls. It is compiled once, and cached on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is not function:  # as it is if the user has turned the compiler off
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)
