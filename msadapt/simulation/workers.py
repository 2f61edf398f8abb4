"""Running an experiment's tasks here, on all cores, or on a Dask cluster, in one fixed order."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from msadapt.errors import DesignError, MsadaptError, WorkerError
from msadapt.simulation.experiment import Experiment, Sums

Task = tuple[int, int]
Results = Generator[Sums, None, None]

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_CHECKS = 0.5


def on_cores(experiment: Experiment, tasks: Iterable[Task], jobs: int) -> Results:
    """With joblib; -1 means every core. Closing the results early ends the workers."""
    backend = None if jobs == 1 else _backend()
    if jobs == 1 or backend == "sequential":
        yield from (experiment.run(*task) for task in tasks)
        return
    from joblib import Parallel, delayed

    setup = {"initializer": _start_worker, "initargs": (os.getpid(),)}
    parallel = Parallel(
        jobs, backend, return_as="generator", batch_size=1, max_nbytes=None, **setup
    )
    try:
        with ExitStack() as stack:
            with _signals_held():
                results = parallel(delayed(experiment.run)(*task) for task in tasks)
                stack.callback(_close_quietly, results)
            for sums in results:  # noqa: UP028, as `yield from` would close them with a warning
                yield sums
    except BrokenExecutor as error:
        raise WorkerError(
            "a worker process died, perhaps for lack of memory; try fewer jobs"
        ) from error


def _backend() -> str | None:
    """Name a stand-in for the caller's joblib backend, if that cannot give results as they come."""
    from joblib.parallel import SequentialBackend, get_active_backend

    active = get_active_backend()[0]
    if isinstance(active, SequentialBackend):
        return "sequential"
    if active.supports_return_generator:
        return None
    return "threading" if getattr(active, "supports_sharedmem", False) else "loky"


def _close_quietly(results: Results) -> None:
    with warnings.catch_warnings(action="ignore"):
        results.close()


def _start_worker(parent: int) -> None:
    """Have a worker end with its parent, even one that was killed, and leave it to report."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_CHECKS)
        os.kill(os.getpid(), signal.SIGKILL)

    os.environ.setdefault("PYTHONFAULTHANDLER", "")
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Start workers undisturbed, and deaf to the Ctrl-C that a terminal sends to them all."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    held: list[int] = []
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(held[0]) if held else None)
        for number in signal.SIGINT, signal.SIGTERM:
            if callable(handler := signal.getsignal(number)):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, lambda received, _: held.append(received))
        # Workers inherit the mask, which starting either tracker would clear.
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


class _Unreachable(DesignError, WorkerError):
    """Either the address is wrong or the cluster is down."""


def on_cluster(experiment: Experiment, tasks: Iterable[Task], address: str) -> Results:
    """With Dask. A task depends on its seed alone, so one that a lost worker held is run again."""
    try:
        from dask import config, utils
        from distributed import Client, KilledWorker
    except ImportError:
        raise DesignError(
            "needs Dask: install msadapt with its extra [dask]", "scheduler"
        ) from None
    patience = utils.parse_timedelta(config.get("distributed.comm.timeouts.connect"))
    try:
        client = Client(address, timeout=min(patience, _SECONDS_TO_CONNECT), set_as_default=False)
    except (OSError, ValueError) as error:
        fault = _Unreachable if isinstance(error, OSError) else DesignError
        raise fault(f"cannot reach {address}: {error}", "scheduler") from None
    # Only a few tasks for each thread are in flight, which bounds memory on both sides.
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(client.submit(Experiment.run, experiment, *task, pure=False))
            while len(pending) > 4 * max(_threads(client, patience), 1):
                yield _result(client, pending.popleft(), patience)
        while pending:
            yield _result(client, pending.popleft(), patience)
    except MsadaptError:
        raise
    except KilledWorker as error:
        raise WorkerError(f"the workers of the cluster at {address} keep dying") from error
    except Exception as error:  # Dask has no common base, and raises even a plain Exception
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise WorkerError(f"the cluster at {address} closed, or stopped answering") from error
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise WorkerError(f"the cluster at {address} failed: {cause}") from error
    finally:
        with suppress(OSError):
            client.close()


def _threads(client: Any, patience: float) -> int:
    return sum(client.nthreads(callback_timeout=patience).values())


def _result(client: Any, future: Any, patience: float) -> Sums:
    """Wait as long as there are workers. Dask itself would wait for ever for the first."""
    staffed_at = time.monotonic()
    while True:
        try:
            return future.result(timeout=_SECONDS_BETWEEN_CHECKS)
        except TimeoutError:
            if future.status == "error":
                raise
        if _threads(client, patience):
            staffed_at = time.monotonic()
        elif time.monotonic() - staffed_at > patience:
            address = client.scheduler.address
            raise WorkerError(f"the cluster at {address} has had no workers for {patience:g} s")
