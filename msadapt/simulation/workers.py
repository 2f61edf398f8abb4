"""Running an experiment's tasks here, on all cores, or on a Dask cluster, in one fixed order."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from msadapt.errors import DesignError, MsadaptError
from msadapt.simulation.experiment import Experiment, Sums

Task = tuple[int, int]


def on_cores(experiment: Experiment, tasks: Iterable[Task], jobs: int) -> Iterator[Sums]:
    """With joblib; -1 means every core."""
    if jobs == 1:
        return (experiment.run(*task) for task in tasks)
    from joblib import Parallel, delayed

    parallel = Parallel(jobs, return_as="generator", batch_size=1, max_nbytes=None)
    return parallel(delayed(experiment.run)(*task) for task in tasks)


def on_cluster(experiment: Experiment, tasks: Iterable[Task], address: str) -> Iterator[Sums]:
    """With Dask. A task depends on its seed alone, so one that a lost worker held is run again."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise DesignError(
            "needs Dask: install msadapt with its extra [dask]", "scheduler"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DesignError(f"cannot reach {address}: {error}", "scheduler") from None
    # Only a few tasks for each thread are in flight, which bounds memory on both sides.
    pending: deque[Any] = deque()
    with client:
        try:
            for task in tasks:
                pending.append(client.submit(Experiment.run, experiment, *task, pure=False))
                while len(pending) > 4 * max(sum(client.nthreads().values()), 1):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except KilledWorker as error:
            raise MsadaptError(f"the cluster's workers keep dying: {error}") from None
