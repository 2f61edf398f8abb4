"""The decorator of every numba kernel. A kernel runs whether or not it can be cached."""

import os
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` with its options, cached on disk where that is possible and safe."""
    if function is None:
        return partial(kernel, **options)
    compiled: Any = numba.njit(**options)(function)
    # numba raises RuntimeError when it finds no folder that it can write.
    with suppress(RuntimeError, OSError):
        cache = _OptionalCache(function)
        if _is_trusted(Path(cache.cache_path), Path(function.__code__.co_filename)):
            compiled._cache = cache
    return compiled


class _OptionalCache(FunctionCache):
    """A full disk or an unreadable file costs a compilation, and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            # The index is written first, and may now point to an older version's code.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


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
