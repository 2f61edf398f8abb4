"""Random trials, run by a committee that skips, adds, delays and ties its looks.

`conduct(number)` runs one to its end by following what each refusal says, and asserts on the way.
"""

import re
from collections import Counter

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm

import msadapt as ms
from tests.support import SCENARIOS, plan

SPENDING = {
    "asOF": lambda t: 2 * norm.sf(norm.isf(0.0125) / np.sqrt(t)),
    "asP": lambda t: 0.025 * np.log1p((np.e - 1) * t),
}
KINDS = ["one plan"] * 5 + ["two plans", "two arms", "no interim"]
KINDS += ["delayed_entry", "patient_wise", "increments", "conditional_rejection"]


def lan_demets(events, spent):
    """Critical values by the trapezoidal rule on the score's density, written for this check."""
    bounds, used, before = [], 0.0, 0.0
    grid, mass = np.zeros(1), np.ones(1)
    for count, total in zip(events, spent, strict=True):
        if not count:
            bounds.append(np.inf)
            continue
        count = max(count, 1.001 * before)
        step, share = np.sqrt(count - before), total - used

        def excess(b, step=step, share=share, count=count, grid=grid, mass=mass):
            return mass @ norm.sf((b * count**0.5 - grid) / step) - share

        bounds.append(brentq(excess, 0, 40) if share > 1e-13 else np.inf)
        nodes = np.linspace(-7, min(bounds[-1], 8), 1201) * count**0.5
        mass = norm.pdf(nodes[:, None], grid, step) @ mass * (nodes[1] - nodes[0])
        mass[[0, -1]] /= 2
        grid, used, before = nodes, max(total, used), count
    return bounds


def random_design(kind, stream):
    family = str(stream.choice(["asOF", "asP", "OF"]))
    counts = [[60], [40, 90], [30, 60, 90]][stream.integers(3)]
    short, long = {"patients": 240, "events": 140}, {"patients": 300, "events": 190}
    choice = {"name": "threshold", "min_z": 0.5, "met": long, "otherwise": short}
    tables = {
        "time_unit": "months",
        "hypothesis": "log_rank",
        "test": {"method": "cumulative", "family": family},
        "interim": [{"events": count} for count in counts],
        "rule": choice if kind == "two plans" else {"name": "fixed", "plan": short},
        "accrual": {"rate": 12},
        "scenarios": {"null": SCENARIOS["null"]},
    }
    if kind == "no interim":
        del tables["interim"]
    elif kind == "two arms":
        tables |= {"arms": {"experimental": ["low", "high"]}, "selection": {"by": "z"}}
        tables |= {"test": {"method": "cumulative"}, "interim": {"events": 45}}
    elif kind == "patient_wise":
        tables |= {"test": {"method": kind, "cohort1_until": 30}, "interim": {"at": 10}}
    elif " " not in kind:
        test = {"method": kind, "planning": "null"}
        test |= {"original": plan(20, 34, 12)} if kind == "conditional_rejection" else {}
        tables |= {"hypothesis": "os_two_arm", "test": test, "interim": {"at": 14, "horizon": 6}}
        tables["rule"] = {"name": "fixed", "plan": plan(20, 34, 12)}
    return ms.Design(**tables)


class Patients:
    """The whole histories of one trial, of which a delivery shows a part."""

    def __init__(self, design, stream):
        size = int(240 * stream.choice([0.8, 1, 1.05, 1.3]))
        arms = [*design.arms.treated, "control"]
        self.arm, self.enrolled = np.resize(arms, size), np.arange(size) / 12
        scale = np.where(self.arm == "control", 1, stream.choice([1, 1.5, 2.2]))
        self.progression = stream.exponential(14 * scale)
        self.death = self.progression + stream.exponential(6 * scale)
        if stream.random() < 0.25:  # events are seen at visits, which ties them
            visit = stream.choice([1, 5])
            for name in ("progression", "death"):
                dates = np.ceil((self.enrolled + getattr(self, name)) / visit) * visit
                setattr(self, name, dates - self.enrolled)

    def day(self, deaths):
        return float(np.sort(self.enrolled + self.death)[min(deaths, len(self.death)) - 1]) + 1e-6

    def delivery(self, day, lag=0.0):
        seen = np.maximum(day - self.enrolled - lag, 1e-3)
        table = {"id": range(len(seen)), "arm": self.arm, "enrolled": self.enrolled}
        for name, time in (("pfs", self.progression), ("os", self.death)):
            table |= {f"{name}_time": np.minimum(time, seen), f"{name}_event": 1 * (time <= seen)}
        return pd.DataFrame(table)[self.enrolled < day]


def conduct(number):
    """Return how often each thing happened in one trial."""
    stream = np.random.default_rng([19, number])
    kind = KINDS[number % len(KINDS)]
    design, seen = random_design(kind, stream), Counter([kind])
    patients, record, day = Patients(design, stream), None, 0.0
    for _ in range(stream.integers(0, 5)):
        day = max(day + stream.exponential(5), 4 + stream.exponential(6))
        how = [{}, {"cut": day}, {"cut": day, "extra": True}, {"look": int(stream.integers(1, 4))}]
        keys = how[stream.integers(4)]
        if "cut" not in keys:
            day += 12
        try:
            data = patients.delivery(day, lag=stream.choice([0, 0, 0.7]))
            record = ms.interim(design, data, record, **keys)
        except ms.MsadaptError as error:
            assert re.search(r"--[a-z]|`(final|interim|estimate)`|^look:", str(error)), str(error)
            seen["interims refused"] += 1
            continue
        day = record.stages[-1].at
        seen["extra looks"] += record.stages[-1].extra
        seen["corrected data"] += bool(record.data_changes)
        check(design, record, kind)
    result = finish(design, patients, record, day + stream.choice([1, 10, 40, 200]), seen)
    check(design, result, kind)
    assert result.decision != "continue"
    assert result.to_text(details=True)
    seen["skipped or replaced"] += any("not held" in text for text in result.departures)
    seen["over-recruited"] += bool(result.stages[-1].excess)
    return seen + Counter([result.decision])


def finish(design, patients, record, day, seen):
    """End the trial on the data of one day, doing only what the refusals say."""
    keys, data = {}, patients.delivery(day)
    for _ in range(8):
        try:
            return ms.final(design, data, record, **keys)
        except ms.MsadaptError as error:
            text = str(error)
        seen["finals refused"] += 1
        if "--after-stop" in text and not keys.get("after_stop"):
            keys = {"after_stop": True}
        elif "`estimate`" in text or "nothing follows the stop" in text:
            return record
        elif "Work out each missed interim" in text and "cut" in keys:
            record, keys = ms.interim(design, data, record), {}
            seen["interims worked out afterwards"] += 1
        elif "--skip-interims" in text and not keys.get("skip_interims"):
            keys |= {"skip_interims": True} | ({"cut": day} if "--cut DAY" in text else {})
        else:
            assert "--cut" in text and "cut" not in keys, text
            keys["cut"] = day
    raise AssertionError(f"no command finishes the trial: {text}")


def check(design, result, kind):
    """Hold the decision against the p-value, the interval and an independent recursion."""
    is_rejected, inference = result.decision == "reject", result.inference
    if result.p_value is not None:
        # Strictly, as a p-value on the wrong side of alpha is moved onto it.
        assert result.p_value < 0.025 - 1e-12 if is_rejected else result.p_value > 0.025 + 1e-12
    tested = [stage for stage in result.stages if not stage.untested]
    if inference.repeated_intervals and tested:
        lower, upper = inference.interval or inference.repeated_intervals[len(tested) - 1]
        is_ratio = result.pooled[0].scale == "hazard_ratio"
        favours = (upper or np.inf) < 1 if is_ratio else (lower or -1) > 0
        assert favours == is_rejected, (lower, upper)
    if kind == "one plan" and design.test.family in SPENDING and tested:
        events = np.array([stage.pooled.events[0] for stage in tested])
        spent = SPENDING[design.test.family](np.maximum.accumulate(np.clip(events / 140, 1e-9, 1)))
        if tested[-1].planned_look > len(design._resolved.interims):
            spent[-1] = 0.025
        found = [stage.pooled.critical or np.inf for stage in tested]
        pairs = np.minimum([found, lan_demets(events, spent)], 7)
        np.testing.assert_allclose(*pairs, atol=2e-3)
