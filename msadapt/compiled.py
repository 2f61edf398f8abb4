"""The decorator of every numba kernel. A kernel runs whether or not it can be cached."""

import os
import pickle
import stat
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

# Compiling a kernel takes seconds, so it is put off until interpreting it has taken this long.
PATIENCE = 0.7
_SECONDS_PER_ELEMENT = 1e-6


def kernel(
    function: Callable[..., Any] | None = None, /, *, lazy: bool = False, **options: Any
) -> Any:
    """`numba.njit` with its options, cached on disk where that is possible and safe.

    A `lazy` kernel runs as plain Python on small data until it has been compiled. It must give
    the same bits either way, so it keeps to arithmetic; and no other kernel can call it.
    """
    if function is None:
        return partial(kernel, lazy=lazy, **options)
    compiled: Any = numba.njit(**options)(function)
    is_cached = False
    # numba raises RuntimeError when it finds no folder that it can write.
    with suppress(RuntimeError, OSError):
        store = _OptionalCache(function)
        if _is_trusted(Path(store.cache_path), Path(function.__code__.co_filename)):
            compiled._cache, is_cached = store, store.index.exists()
    return LazyKernel(compiled, 0.0 if is_cached else PATIENCE) if lazy else compiled


class LazyKernel:
    """Interpreted while `patience` lasts, and compiled from then on."""

    def __init__(self, compiled: Any, patience: float) -> None:
        self.compiled, self.patience = compiled, patience

    def __call__(self, *arguments: Any) -> Any:
        if self.patience > 0:
            size = sum(each.size for each in arguments if isinstance(each, np.ndarray))
            if size * _SECONDS_PER_ELEMENT < self.patience:
                start = time.process_time()
                with np.errstate(all="ignore"):
                    found = _interpreted(self.compiled)(*arguments)
                self.patience -= time.process_time() - start
                return found
            self.patience = 0.0
        return self.compiled(*arguments)


@cache
def _interpreted(compiled: Any) -> FunctionType:
    """A kernel's Python function, which calls those of the kernels that it uses."""
    function = compiled.py_func
    used = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    plain = {name: _interpreted(each) for name, each in used.items() if hasattr(each, "py_func")}
    return FunctionType(function.__code__, function.__globals__ | plain)


class _Progress(event.Listener):
    """On a terminal, a line that lasts while one of our kernels compiles."""

    def __init__(self) -> None:
        self._count, self._current = 0, None

    def on_start(self, happened: Any) -> None:
        compiled = happened.data["dispatcher"]
        if self._current is None and str(compiled.py_func.__module__).startswith("msadapt."):
            self._count, self._current = self._count + 1, compiled
            self._show(f"Compiling numerical routine {self._count}, for later runs too ...")

    def on_end(self, happened: Any) -> None:
        if happened.data["dispatcher"] is self._current:
            self._current = None
            self._show("")

    def _show(self, text: str) -> None:
        with suppress(OSError, ValueError):
            if sys.stderr and sys.stderr.isatty():
                print(f"\r{text:60}\r", end="", file=sys.stderr, flush=True)


event.register("numba:compile", _Progress())


class _CheckedFiles(IndexDataCacheFile):
    """Machine code is kept with a checksum, since damage to it would crash the process."""

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        super()._save_data(name, (zlib.crc32(content), content))

    def _load_data(self, name: str) -> Any:
        checksum, content = super()._load_data(name)
        if zlib.crc32(content) != checksum:
            raise ValueError(f"{name} is damaged")
        return pickle.loads(content)


class _OptionalCache(FunctionCache):
    """A full disk, or an unreadable or damaged file, costs a compilation and no more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    @property
    def index(self) -> Path:
        return Path(self._cache_file._index_path)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            self._forget()  # or saving, which reads the index, would fail in turn
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is damaged, or was written first and may point to an older version's code.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.index.unlink()


def _is_trusted(folder: Path, source: Path) -> bool:
    """Whoever can write to a cache can run code as its reader, and HOME may be a shared folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if os.name != "posix" or folder.parent == source.parent:
        return True
    if chosen and folder.is_relative_to(chosen):
        return True
    real = folder.resolve()
    return not any(_others_can_write(path, real) for path in {real, *real.parents, *folder.parents})


def _others_can_write(path: Path, cache: Path) -> bool:
    found = path.stat()
    if not {found.st_uid, path.lstat().st_uid} <= {0, os.geteuid()}:
        return True
    if found.st_mode & stat.S_ISVTX and path != cache:
        return False  # as in /tmp, they can add entries but cannot replace ours
    if found.st_mode & stat.S_IWOTH:
        return True
    return bool(found.st_mode & stat.S_IWGRP) and not _is_own_group(found.st_gid)


def _is_own_group(gid: int) -> bool:
    """Many systems give each user a group of the same name, and let it write by default."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(gid), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return {group.gr_name, *group.gr_mem} == {user}
