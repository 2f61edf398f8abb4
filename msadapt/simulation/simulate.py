"""Simulating a design, and exporting any one of its trials."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain
from numbers import Integral

import numpy as np

from msadapt.data.patients import Labels, Patients
from msadapt.design.consistency import check_forecastable, check_scenario
from msadapt.design.design import Design
from msadapt.errors import MAX_TRIALS, DesignError
from msadapt.runner import cautions, provenance
from msadapt.runner.protocol import Protocol
from msadapt.runner.tally import Tally
from msadapt.simulation.drawing import Population
from msadapt.simulation.experiment import Experiment
from msadapt.simulation.results import Bias, Rates, Simulation
from msadapt.simulation.workers import Task, on_cluster, on_cores

_BATCHES_PER_TASK = 16
# Below this many patients in all, starting workers takes longer than the work.
_WORTH_WORKERS = 10**7


def _whole(value: object, key: str, least: int, most: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DesignError(f"must be a whole number of at least {least}, not {value!r}", key)
    if int(value) > most:
        raise DesignError(f"{int(value):,} exceeds the limit of {most:,} simulated trials", key)
    return int(value)


def _protocol(design: Design, scenario: str) -> Protocol:
    check_forecastable(design)
    check_scenario(design, scenario, "scenario")
    return Protocol(design)


def simulate(
    design: Design,
    scenario: str,
    *,
    trials: int = 10_000,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    log_rank: bool = False,
    coverage: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Simulation:
    """Draw trials and analyse each with the code of a real analysis.

    One seed gives one result, whatever the workers.

    Parameters
    ----------
    jobs
        Processes on this machine; -1 is every core. By default every core, for a long run.
    scheduler
        The address of a Dask scheduler to run on instead.
    log_rank
        Also run the plain log-rank combination test on the same trials.
    coverage
        Also check the final interval and the median unbiased estimate against the truth.
    progress
        Called from time to time with the number of trials done.
    """
    trials, seed = _whole(trials, "trials", 1, MAX_TRIALS), _whole(seed, "seed", 0)
    protocol = _protocol(design, scenario)
    experiment = Experiment(protocol, scenario, seed, log_rank, coverage)
    if jobs is None:
        jobs = -1 if trials * experiment.population.patients > _WORTH_WORKERS else 1
    elif jobs != -1:
        jobs = _whole(jobs, "jobs", 1)

    # The first batch runs here: it finds bad input early, and fills the caches that workers get.
    tasks = _tasks(trials, experiment.population.batch)
    first = experiment.run(*next(tasks))
    rest = (
        on_cluster(experiment, tasks, scheduler) if scheduler else on_cores(experiment, tasks, jobs)
    )
    tally, benchmark = Tally(), Tally()
    for own, other in chain([first], rest):
        tally.merge(own)
        benchmark.merge(other)
        if progress:
            progress(int(tally["patients", 0]))

    warnings = []
    if not_evaluable := int(tally["not evaluable"]):
        warnings.append(f"{not_evaluable} trials had a stage without variance, whose z was 0.")
    warnings += cautions.of_design(protocol)
    if design.scenarios[scenario].clock == "markov":
        warnings += cautions.of_expected_counts(protocol, [scenario])
    estimated = [(k + 1, c.label) for k in range(protocol.stages) for c in protocol.components]
    return Simulation(
        **Rates._fields_of(protocol, tally),
        design=design,
        scenario=scenario,
        seed=seed,
        not_evaluable=not_evaluable,
        bias=tuple(
            Bias(*key, *tally.mean(("bias", *key))) for key in estimated if tally[("bias", *key), 0]
        ),
        coverage=tally["covers"] / trials if coverage else None,
        overestimates=tally["overestimates"] / trials if coverage else None,
        log_rank=Rates(**Rates._fields_of(protocol, benchmark)) if log_rank else None,
        warnings=tuple(warnings),
        versions=provenance.versions(design),
    )


def _tasks(trials: int, batch: int) -> Iterator[Task]:
    yield 0, min(batch, trials)
    size = batch * _BATCHES_PER_TASK
    yield from ((start, min(start + size, trials)) for start in range(batch, trials, size))


def simulated_trial(design: Design, scenario: str, *, seed: int = 0, trial: int = 0) -> Patients:
    """The patients of one trial of `simulate`, counted from 0. `analyze` gives the same z values.

    They include all whom the longest plan would recruit, with their follow-up to its end.
    """
    protocol = _protocol(design, scenario)
    population = Population(protocol, scenario)
    batch, position = divmod(_whole(trial, "trial", 0, MAX_TRIALS), population.batch)
    drawn = population.draw(_whole(seed, "seed", 0), batch, position + 1)
    bounds = drawn.bounds[position]
    rows = slice(bounds[0], bounds[-1])
    first = drawn.first[rows]
    group = np.repeat(np.arange(len(protocol.groups)), np.diff(bounds))[first]
    enrolled = drawn.enrolled[rows][first]
    numbers = np.argsort(np.argsort(enrolled)) + 1

    def labels(of_group: list[str]) -> Labels:
        names, codes = np.unique(of_group, return_inverse=True)
        return Labels(tuple(names.tolist()), codes[group])

    arms = [getattr(design.arms, g.arm) or g.arm for g in protocol.groups]
    return Patients(
        model=design.model,
        ids=np.array([f"P{n:0{len(str(len(numbers)))}d}" for n in numbers], object),
        _patient=np.cumsum(first) - 1,
        _state=drawn.state[rows].astype(np.int64),
        _transition=drawn.transition[rows].astype(np.int64),
        _entry=drawn.entry[rows].copy(),
        _exit=drawn.exit[rows].copy(),
        enrolled=enrolled,
        _arms=labels(arms),
        _strata=labels([str(g.stratum) for g in protocol.groups]) if design.strata else None,
        time_unit=design.time_unit,
        _first_day=protocol.calendar.first_day,
    )
