"""Where compiled kernels are kept on disk.

Numba's own cache misses a change to an inlined function in another file, and ignores a folder that it cannot write
to. This cache is named after a hash of all the source that a kernel can use, is read wherever it is found, and is
written wherever it can be.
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

_DAMAGED_FILE_ERRORS = (EOFError, pickle.UnpicklingError)


@cache
def _cache_folders(source_folder: Path) -> list[Path]:
    """The folders in which the kernels of a source folder may be cached, from the most preferred to the least.

    They lie under NUMBA_CACHE_DIR if that is set, beside the source, and in the user's cache. Each is named after a
    hash of the source folder and of `core`, so an edit to either leaves the old kernels behind.
    """
    sources = [path for folder in (source_folder, Path(__file__).parent) for path in sorted(folder.glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "bigjump", "kernels")
    parents = (config.CACHE_DIR, source_folder / "__pycache__", user_cache)
    return [Path(parent, digest) for parent in parents if parent]


class _ReadOnlyLocator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """Numba's locator of a function's cache, without the demand that its folder can be written to."""

    def ensure_cache_path(self) -> None:
        """Do nothing, where Numba would make the folder and try writing to it. `_CacheFiles.save` makes folders."""


class _CacheImplementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Numba's serialiser of compiled functions, with a locator that accepts any install."""

    _locator_classes = (_ReadOnlyLocator,)


class _CacheFiles:
    """One kernel's cache files in several folders. It stands in for Numba's `IndexDataCacheFile`, which has one."""

    def __init__(self, folders: list[Path], name: str) -> None:
        # The third argument is the stamp by which Numba tells stale files. A folder's name is the source's hash.
        self._files = {folder: caching.IndexDataCacheFile(str(folder), name, folder.name) for folder in folders}

    def load(self, key: Any) -> Any:
        """The compiled code for a key from the first folder that has a readable copy, or None."""
        for file in self._files.values():
            with suppress(OSError, *_DAMAGED_FILE_ERRORS):
                if (data := file.load(key)) is not None:
                    return data
        return None

    def save(self, key: Any, data: Any) -> None:
        """Store compiled code in the first folder that can be written to, if any. A damaged index is emptied first."""
        for folder, file in self._files.items():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    file.save(key, data)
                except _DAMAGED_FILE_ERRORS:
                    file.flush()
                    file.save(key, data)
                return


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's disk cache of one compiled function, kept in the folders that `_cache_folders` names."""

    _impl_class = _CacheImplementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source_folder = Path(function.__code__.co_filename).parent
        self._cache_file = _CacheFiles(_cache_folders(source_folder), self._impl.filename_base)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """The cached machine code for a signature, or None if the function must be compiled.

        Numba would first set up its whole compiler and its memory allocator, which takes a quarter of a second. Cached
        code needs neither, since kernels never allocate, and the compiler sets itself up if it is called.
        """
        return self._load_overload(signature, target_context)
