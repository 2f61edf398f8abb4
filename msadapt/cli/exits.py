"""How a command ends when it cannot finish: with one message and an exit status."""

import errno
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from msadapt.cli.console import flush_or_discard, remark
from msadapt.errors import MsadaptError, WorkerError

BAD_INPUT = 2
MACHINE_FAILED = 3
_SIGNALLED = 128
_DISK_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO}


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Exit on bad input and on a failure of the machine. A bug keeps its traceback."""
    try:
        yield
    except Exception as error:
        failure = next(filter(_is_the_machines, _chain(error)), None)
        shown = error if isinstance(error, MsadaptError) else failure or error
        if not isinstance(shown, MsadaptError | OSError | MemoryError):
            raise
        _end(f"Error: {_message(shown)}", MACHINE_FAILED if failure else BAD_INPUT)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error and those behind it: each writer wraps a full disk in an error of its own."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _is_the_machines(error: BaseException) -> bool:
    if isinstance(error, OSError):
        # `tempfile` hides why it could write nowhere.
        return error.errno in _DISK_FAULTS or "No usable temporary directory" in str(error)
    return isinstance(error, WorkerError | MemoryError)


def _message(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "out of memory" if isinstance(error, MemoryError) else str(error)


def _end(message: str, status: int) -> NoReturn:
    flush_or_discard(sys.stdout)
    with suppress(MsadaptError):
        remark(message)
    sys.exit(status)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, which ends workers and removes drafts."""
    received: list[int] = []
    report = sys.unraisablehook

    def stop(number: int, _: object) -> None:
        received.append(number)
        # A second signal must not cut the cleaning up short.
        if not any(isinstance(error, KeyboardInterrupt) for error in _chain(sys.exception())):
            raise KeyboardInterrupt

    def stop_again(lost: Any) -> None:
        # Python drops an exception in a finaliser or a callback, of which numba has many.
        if not received:
            report(lost)
        elif isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.05, signal.raise_signal, received[:1]).start()

    handled = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    sys.unraisablehook = stop_again
    try:
        for number in handled:
            signal.signal(number, stop)
        yield
    finally:
        for number in handled:
            signal.signal(number, lambda *_: None)
        if received:
            _end(f"Stopped by {signal.Signals(received[0]).name}", _SIGNALLED + received[0])
