"""The sections of the study on robust estimates and weighted log-rank tests."""

from functools import partial

import numpy as np

import msadapt as ms
from tests.support import CONTROL, by_events
from tests.validation.tables import job, level, misses, percent, run, table

START, TIME, SAMPLES = 6.0, 12.0, 4000


def _histories(stream, size):
    """Those who progress early die soon after, so the past foretells."""
    ill = stream.exponential(6, size)
    return ill, ill + ill * stream.lognormal(0, 0.7, size)


def _patients(stream, size):
    (ill, death), end, ids = _histories(stream, size), stream.uniform(0, 60, size), np.arange(size)
    later = ill < end
    columns = [
        (ids, ids[later]),
        (np.zeros(size, int), np.ones(later.sum(), int)),
        (np.where(later, 0, -1), np.where(death < end, 2, -1)[later]),
        (np.zeros(size), ill[later]),
        (np.minimum(ill, end), np.minimum(death, end)[later]),
    ]
    order = np.argsort(np.concatenate(columns[0]), kind="stable")
    rows = (np.concatenate(pair)[order] for pair in columns)
    return ms.Patients(ms.Model(), ids.astype(str).astype(object), *rows)


def _covered(seed, truths):
    stream, found = np.random.default_rng([21, seed]), []
    for _ in range(SAMPLES // 2):
        result = ms.estimate(
            _patients(stream, 500), [TIME], start=START, robust=True, landmark=True
        )
        fit, robust = result.groups["all"], result.robust["all"]
        limits = [
            [part[0, 1] for part in fit.occupation([TIME])[2:]],
            [part[0, 1] for part in robust.occupation[2:]],
            [part[0] for part in fit.restricted_mean([TIME], {"progressed": 1})[2:]],
            [part[0, 1] for part in robust.time_in_state[2:]],
            [part[0, 0, 1] for part in fit.interval([TIME])[2:]],
            [part[0, 0, 1] for part in result.landmark["all"].probabilities[2:]],
            [part[0, 1, 2] for part in fit.interval([TIME])[2:]],
            [part[0, 1, 2] for part in result.landmark["all"].probabilities[2:]],
        ]
        found.append(
            [low <= x <= high for (low, high), x in zip(limits, np.repeat(truths, 2), strict=True)]
        )
    return np.mean(found, axis=0)


def robust_coverage():
    ill, death = _histories(np.random.default_rng(0), 10**7)
    is_ill = (ill <= TIME) & (death > TIME)
    truths = {
        "Share who have progressed and live, at 12": is_ill.mean(),
        "Mean time in that state, up to 12": (
            np.minimum(death, TIME) - np.minimum(ill, TIME)
        ).mean(),
        "From event-free at 6 to progressed at 12": is_ill[ill > START].mean(),
        "From progressed at 6 to dead at 12": (death <= TIME)[
            (ill <= START) & (death > START)
        ].mean(),
    }
    halves = run({seed: partial(_covered, seed, list(truths.values())) for seed in range(2)})
    rows = []
    for name, (markov, own) in zip(
        truths, np.mean(list(halves.values()), axis=0).reshape(-1, 2), strict=True
    ):
        if not 0.94 <= own <= 0.96:
            misses.append(f"coverage of: {name}")
        rows.append(
            [name, percent(markov, 1), percent(own, 1), "landmark" if "From" in name else "robust"]
        )
    return table(["Quantity", "Markov interval, %", "Other interval, %", "Which is"], rows)


WEIGHTS = {
    "Fleming–Harrington (0, 1)": {"rho": 0, "gamma": 1},
    "Fleming–Harrington (1, 0)": {"rho": 1, "gamma": 0},
    "Fleming–Harrington (1, 1)": {"rho": 1, "gamma": 1},
    "Modest, `s_min` 0.5": {"s_min": 0.5},
}


def weighted_level():
    def trial(keys):
        return by_events(
            (500, 360),
            (500, 360),
            hypothesis={"name": "weighted_log_rank", **keys},
            test={"family": "asP"},
            interim=[{"events": 120}, {"events": 240}],
            scenarios={"null": {"control": CONTROL}},
        )

    found = run({name: job(name, trial(keys), "null") for name, keys in WEIGHTS.items()})
    return table(
        ["Weights", "Level, %"], [[name, level(found[name], name, 0.0265)] for name in found]
    )


SECTIONS = [robust_coverage, weighted_level]
