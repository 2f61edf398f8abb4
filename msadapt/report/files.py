"""Writing a file whole or not at all."""

import os
import secrets
from pathlib import Path

from msadapt.errors import MsadaptError


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write through a draft beside the file. Text is written as UTF-8."""
    target = Path(path).expanduser()
    draft = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        draft.touch(exist_ok=False)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise MsadaptError(f"cannot write {target}: {error.strerror or error}") from None
