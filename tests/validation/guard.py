"""Checks of the guard that need more than `simulate`."""

import numpy as np

import msadapt as ms
from msadapt.data.sojourns import Sojourns
from msadapt.design.timeline import Option
from msadapt.runner.evidence.statistic import increment
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.timing import dated
from msadapt.simulation.experiment import Experiment


def _continued(rows, cuts, hazards, stream):
    """The same illness-death trials up to their cuts, with new futures for everybody."""
    end, (leave, late) = rows.bounds[-1, -1], (hazards[0] + hazards[1], hazards[2])
    first = np.flatnonzero(rows.first[:end])
    enrolled, left = rows.enrolled[first], rows.exit[first]
    progressed = rows.transition[first] == 0
    died = np.where(progressed, rows.exit[np.minimum(first + 1, end - 1)], left)
    trial = np.searchsorted(rows.bounds[:, -1], first, side="right")
    seen = np.maximum(np.broadcast_to(cuts, len(rows.bounds))[trial] - enrolled, 0) * (1 + 1e-9)
    waiting, size = (left > seen) | (rows.transition[first] < 0), len(first)
    left = np.where(waiting, seen + stream.exponential(1 / leave, size), left)
    progressed = np.where(waiting, stream.random(size) < hazards[0] / leave, progressed)
    anew = np.maximum(left, seen) + stream.exponential(1 / late, size)
    died = np.where(waiting | (died > seen), anew, died)
    keep = np.column_stack([np.ones(size, bool), progressed]).ravel()

    def both(one, other, kind=float):
        return np.column_stack(np.broadcast_arrays(one, other, left)[:2]).ravel()[keep].astype(kind)

    starts = np.append(0, np.cumsum(1 + progressed))[np.searchsorted(first, rows.bounds)]
    codes = both(0, 1, np.int16), both(1 - progressed, 2, np.int16)
    times = both(enrolled, enrolled), both(0, left), both(left, died)
    return Sojourns(rows.model, starts, both(True, False, bool), *codes, *times)


def continued_twice(design, trials):
    """C by its formula; the covariance of z2 in two continuations of one interim; its error."""
    experiment = Experiment(PreparedDesign(design), "null", seed=1)
    prepared, tester, stream = (
        experiment.prepared,
        experiment.runner.tester,
        np.random.default_rng(1),
    )
    process = next(iter(prepared.scenarios.processes("null").values()))
    hazards, found = [h.rate for h in process.hazards], []
    for batch in range(-(-trials // experiment.simulator.batch)):
        source = experiment.draw(batch, experiment.simulator.batch)
        interim = dated(prepared, prepared.first_look(), source)
        first = tester.statistics(interim, source).of(prepared.lead)
        pair = []
        for _ in range(2):
            other = prepared.observed(_continued(source.sojourns, interim.cut.at, hazards, stream))
            finals = (prepared.next_look(interim, Option(plan)) for plan in prepared.final_plans)
            last = [
                tester.statistics(dated(prepared, t, other), other).of(prepared.lead)
                for t in finals
            ]
            pair.append([increment(s.z, first.z, s.nested_correlation(first)) for s in last])
        found.append(pair)
    one, other = np.concatenate(found, axis=-1)
    product = one @ other.T / one.shape[1]
    return tester.guards[0].covariance, (product + product.T) / 2, (1.1 / one.shape[1]) ** 0.5


def resolved_on_whole_trials(planned, real, trials):
    """The fitted k of trials that follow other hazards than the design's."""
    found = []
    for number in range(trials):
        patients = ms.simulated_trial(real, "null", seed=1, trial=number)
        pooled = ms.analyze(planned, patients).stages[-1].pooled
        found += [(pooled.planned_k, pooled.fitted_k)] * (pooled.fitted_k is not None)
    return np.array(found)
