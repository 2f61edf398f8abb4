"""Writing a file whole or not at all."""

import os
import secrets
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

    Without `overwrite`, an existing file raises `FileExistsError`. Other failures raise `fault`.
    """
    target = Path(path).expanduser()
    draft = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        draft.touch(exist_ok=False)
        try:
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            _publish(draft, target, overwrite)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if isinstance(error, FileExistsError) and not overwrite:
            raise
        raise fault(f"cannot write {target}: {error.strerror or error}") from None


def _publish(draft: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            # Unlike a rename, a link fails if the name is taken, even by a racing writer.
            target.hardlink_to(draft)
            return
        except OSError:
            if target.exists():
                raise FileExistsError(target) from None
    draft.replace(target)
