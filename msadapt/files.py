"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import stat
from contextlib import suppress
from functools import partial
from pathlib import Path

from msadapt.errors import MsadaptError


def write_file(
    path: str | os.PathLike[str],
    content: str | bytes,
    *,
    overwrite: bool = True,
    fault: type[MsadaptError] = MsadaptError,
) -> None:
    """Write through a synced draft beside the file. Text is written as UTF-8.

    A replaced file keeps its permissions, and a symbolic link keeps pointing to it.
    Without `overwrite`, an existing file raises `FileExistsError`. Other failures raise `fault`.
    """
    named = Path(path).expanduser()
    try:
        old = _status(named) if overwrite else None
        if old and not stat.S_ISREG(old.st_mode):
            raise fault(f"cannot write {named}: it is not an ordinary file")
        target = Path(os.path.realpath(named)) if overwrite else named
        draft = target.parent / f".{secrets.token_hex(8)}.tmp"
        try:
            # Nobody else may open the draft before it has the old file's permissions.
            with open(draft, "xb", opener=partial(os.open, mode=0o600 if old else 0o666)) as file:
                if old:
                    _inherit(draft, target, old)
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            _publish(draft, target, overwrite)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        if isinstance(error, FileExistsError) and not overwrite:
            raise
        raise fault(f"cannot write {named}: {error.strerror or error}") from None


def _status(path: Path) -> os.stat_result | None:
    """Unlike `realpath`, this fails on a loop, and on a link that the system will not follow."""
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _inherit(draft: Path, target: Path, old: os.stat_result) -> None:
    """The owner, group, mode and access list, as far as this user and file system allow."""
    if os.name != "posix":
        return
    for owner, group in (-1, old.st_gid), (old.st_uid, -1):
        with suppress(OSError):
            os.chown(draft, owner, group)
    with suppress(OSError):
        shutil.copystat(target, draft)
        os.utime(draft)
    if draft.stat().st_gid != old.st_gid:
        # What one group was allowed must not pass to another.
        draft.chmod(old.st_mode & 0o707 | (old.st_mode & 0o007) << 3)


def _publish(draft: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            # Unlike a rename, a link fails if the name is taken, even by a racing writer.
            target.hardlink_to(draft)
            return
        except OSError:
            if os.path.lexists(target):
                raise FileExistsError(target) from None
    draft.replace(target)
