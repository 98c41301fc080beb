"""Where compiled kernels are kept.

Numba's own cache misses a change to a step in another file, and ignores a folder that it cannot write to. This one
is named after all the source that a kernel can use, is read wherever it is found, and is written wherever it can be.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, config

_DAMAGED = (EOFError, pickle.UnpicklingError)


@cache
def _folders(source: Path) -> list[Path]:
    """For a folder of kernels: the one that the user chose, the install's own, and then the user's cache."""
    paths = [path for folder in (source, Path(__file__).parent) for path in sorted(folder.glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "bigjump", "kernels")
    return [Path(folder, digest) for folder in (config.CACHE_DIR, source / "__pycache__", users) if folder]


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """`_Files` makes a folder when it has something to put there."""


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Files:
    def __init__(self, folders: list[Path], name: str) -> None:
        self._files = {folder: caching.IndexDataCacheFile(str(folder), name, folder.name) for folder in folders}

    def load(self, key: Any) -> Any:
        for file in self._files.values():
            with suppress(OSError, *_DAMAGED):
                if (data := file.load(key)) is not None:
                    return data
        return None

    def save(self, key: Any, data: Any) -> None:
        for folder, file in self._files.items():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    file.save(key, data)
                except _DAMAGED:
                    file.flush()
                    file.save(key, data)
                return


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(_folders(Path(function.__code__.co_filename).parent), self._impl.filename_base)
