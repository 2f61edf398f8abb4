"""Designs drawn at random from all that the product takes, each with a true null and an effect."""

import numpy as np

import msadapt as ms
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.timing import Events, forecasted
from tests.support import hazards, plan

ALIVE = ["event_free", "progressed"]
# Each hypothesis with the states that it counts, and how often it is drawn.
TWO_ARMS = [
    ({"name": "os_two_arm"}, ALIVE, 8),
    ({"name": "os_two_arm", "form": "closed_form"}, None, 1),
    ({"name": "os_weighted", "planning": "benefit"}, None, 2),
    ({"name": "pfs_os_gap", "direction": "less"}, None, 1),
    ({"name": "transition_probability", "to": ALIVE[0], "direction": "greater"}, ALIVE[:1], 2),
    (
        {"name": "transition_probability", "to": "dead", "direction": "less", "scale": "ratio"},
        None,
        1,
    ),
    ({"name": "restricted_mean", "to": ALIVE}, None, 2),
    ({"name": "restricted_mean", "to": ALIVE[0], "scale": "ratio"}, None, 1),
]
ONE_ARM = [
    ({"name": "os_single_arm"}, None, 6),
    ({"name": "os_single_arm", "form": "closed_form"}, None, 1),
    ({"name": "pfs_os"}, None, 2),
    ({"name": "transition_probability", "to": ALIVE[0], "direction": "greater"}, None, 1),
    ({"name": "transition_probability", "to": ALIVE[1], "direction": "less"}, None, 1),
    ({"name": "restricted_mean", "to": ALIVE}, None, 2),
]
BOUNDARIES = [
    {"alpha1": 0.001, "stage1_share": 0.3},
    {"stage1_share": 0.5},
    {"family": "OF"},
    {"family": "asOF", "stage1_share": 0.4, "futility_z": 0, "binding": True},
    {"family": "P"},
    {"boundary": "fisher", "alpha1": 0.01},
    {"boundary": "constant", "alpha1": 0.005, "futility_z": -1},
]


class Draw:
    def __init__(self, *seed):
        self.stream = np.random.default_rng(seed)

    def one_of(self, choices, weights=None):
        weights = np.array(weights or [1] * len(choices), float)
        return choices[self.stream.choice(len(choices), p=weights / weights.sum())]

    def between(self, low, high):
        """Uniform in the logarithm, to three digits."""
        return float(f"{np.exp(self.stream.uniform(np.log(low), np.log(high))):.3g}")

    def chance(self, probability):
        return self.stream.random() < probability


def scaled(rates, factor):
    return hazards(*(rate * factor for rate in rates))


def accrual(draw, patients, at, end):
    """Even, rising, or with a pause."""
    shape = draw.one_of(["even", "rising", "pause"], [3, 1, 1])
    breaks, rates = [], [1]
    if shape == "rising":
        breaks, rates = [at / 3, 2 * at / 3], [0.3, 0.7, 1]
    elif shape == "pause":
        start = at * draw.between(0.3, 0.95)
        breaks, rates = [start, start + draw.between(1, 10)], [1, 0, 1]
    total = np.diff(np.minimum([0, *breaks, end], end)) @ rates
    rate = {"breaks": breaks, "rates": [float(r * patients / total) for r in rates]}
    return {"rate": rate, "dropout": draw.one_of([0, 0.005, 0.02, 0.05], [4, 3, 2, 1])}


def tables(*seed):
    """The keywords of a design, which the product may refuse."""
    draw = Draw(*seed)
    one_arm = draw.chance(0.3)
    choices = ONE_ARM if one_arm else TWO_ARMS
    hypothesis, counted, _ = draw.one_of(choices, [weight for *_, weight in choices])
    hypothesis, plain = dict(hypothesis), not {"form", "scale"} & set(hypothesis)
    method = draw.one_of(
        ["delayed_entry", "increments", "conditional_rejection"], [7, 2, plain and not one_arm]
    )
    progression = draw.between(0.015, 0.1)
    rates = progression, progression * draw.between(0.03, 0.4), draw.between(0.04, 0.3)
    control = null = hazards(*rates)
    inferior = counted and method == "delayed_entry" and draw.chance(0.3)

    first = draw.one_of([6, 9, 12])
    at = first + draw.one_of([6, 9, 12])
    longer = [1.5, 2] if method != "delayed_entry" else [1] if inferior else [1, 1, 1.5, 2]
    horizon = first * draw.one_of(longer)
    end = at + draw.one_of([2, 6, 12, 18], [1, 2, 4, 3])
    final = max(end + horizon * draw.one_of([0, 0.5, 1], [1, 2, 4]), horizon + 4)
    if method == "increments":
        final = max(final, at - first + horizon + 4)
    plans = plan(end, final, horizon), plan(end + 8, final + 8, horizon)
    rule = {"name": "fixed", "plan": plans[0]}
    if draw.chance(0.5):
        neutral = float(np.exp(-sum(rates[:2]) * first)) if one_arm else 1.0
        met, otherwise = draw.one_of([plans, plans[::-1]])
        rule = {"name": "threshold", "min_surrogate": neutral, "met": met, "otherwise": otherwise}

    test = {"method": method, **draw.one_of(BOUNDARIES)}
    found = {"interim": {"at": at, "horizon": first}}
    if method == "conditional_rejection":
        test = {"method": method, "planning": "null", "original": plans[0]}
    elif method == "increments":
        test["planning"] = "null"
    else:
        if end - at >= 12 and draw.chance(0.2):
            test = {"family": draw.one_of(["OF", "asP"])}
            found["interim"] = [{"at": time, "horizon": first} for time in (at, (at + end) / 2)]
        test["interim_sees"] = draw.one_of(["horizon", "all"])

    on_os = hypothesis["name"].startswith("os_") and plain
    if inferior:
        null = scaled(rates, draw.between(1.2, 1.8))
        arms = ms.Scenario(control=control, experimental=null).processes(until=horizon)
        held = [arm.occupation(horizon)[0, : len(counted)].sum() for arm in arms.values()]
        hypothesis["margin"] = float(held[0] - held[1])
    elif on_os and method != "conditional_rejection" and rates[2] > rates[1] and draw.chance(0.3):
        null = hazards(rates[2] - rates[1], rates[1], rates[0] + rates[1])  # the same OS
    effect = draw.between(0.45, 0.75)
    benefit = control if inferior else scaled(rates, effect)
    if hypothesis.get("direction") == "less" and hypothesis.get("to") != "dead":
        benefit = hazards(rates[0] * effect**2, *rates[1:])
    scenarios = {
        name: {"control": control, "experimental": arm}
        for name, arm in (("null", null), ("benefit", benefit))
    }

    if one_arm:
        hypothesis["reference"] = control
    else:
        found["arms"] = {"ratio": draw.one_of([1, 2, 3, 1.5, 1 / 2, 1 / 3], [10, 4, 1, 1, 2, 1])}
    strata = 1 if "scale" in hypothesis else draw.one_of([1, 2, 4, 8, 16], [14, 2, 2, 1, 1])
    if strata > 1:
        weights = draw.stream.dirichlet([6] * strata)
        found["strata"] = {"weights": {f"s{i}": float(w) for i, w in enumerate(weights)}}
    patients = draw.between(80, 400) if one_arm else draw.between(200, 900)
    return found | {
        "time_unit": "months",
        "hypothesis": hypothesis,
        "test": test,
        "rule": rule,
        "accrual": accrual(draw, patients, at, end),
        "scenarios": scenarios,
    }


def with_counts(*seed):
    """The same kinds of trial under cumulative and patient_wise, timed by counts, or with doses."""
    found, draw = tables(*seed), Draw(*seed, 1)
    hypothesis, scenarios = found["hypothesis"], found["scenarios"]
    control, null = scenarios["null"].values()
    first = found["interim"][0] if isinstance(found["interim"], list) else found["interim"]
    found["interim"], rule = first, found["rule"]
    plans = [rule[key] for key in ("plan", "met", "otherwise") if key in rule]
    two_arms = "reference" not in hypothesis
    score = two_arms and draw.chance(0.6)
    method = draw.one_of(["cumulative", "patient_wise", "delayed_entry"], [5, 3, not score])
    doses = draw.one_of([1, 2, 3], [6, 2, 1]) if two_arms else 1
    if hypothesis["name"] == "pfs_os" or ("margin" in hypothesis and len(plans) * doses > 1):
        method = "patient_wise" if method == "cumulative" else method

    test = {"method": method}
    if method == "patient_wise":
        test["cohort1_until"] = max(plans[0]["final_at"] - 2, first["at"] + 1)
    elif doses == 1 or method == "delayed_entry":
        families = [{"family": "asOF"}, {"family": "asP"}, {"family": "asHSD", "gamma": -2}]
        families += [{"family": "asOF", "beta": 0.2, "beta_family": "bsOF", "binding": True}]
        test |= draw.one_of([{"alpha1": 0.001}, {"family": "HP"}, *families])
    if score:
        found["hypothesis"] = {"name": "log_rank", "endpoint": draw.one_of(["os", "os", "pfs"])}
        scenarios["null"]["experimental"] = (
            null if hypothesis["name"].startswith("os_") else control
        )
        if "margin" in hypothesis or found["hypothesis"]["endpoint"] == "pfs":
            scenarios["null"]["experimental"] = control
        if "margin" in hypothesis:
            margin = found["hypothesis"]["margin"] = draw.between(1.15, 1.4)
            found["hypothesis"]["endpoint"] = "pfs"
            scenarios["null"]["experimental"] = {k: margin * v for k, v in control.items()}
        for table in (first, *plans):
            del table["horizon"]
    if "min_surrogate" in rule and two_arms and draw.chance(0.6):
        del rule["min_surrogate"]
        rule |= draw.one_of([{"min_pfs_z": 0}, {"max_pfs_hr": 1, "max_z": 1.5}])
    if doses > 1:
        found["arms"] |= {"experimental": ["low", "middle", "high"][:doses]}
        keep = 1 if method == "cumulative" else draw.one_of([1, 2])
        found["selection"] = {"by": draw.one_of(["pfs_z", "z", "surrogate"]), "keep": keep}
        found["selection"]["intersection"] = draw.one_of(["dunnett", "simes", "bonferroni"])
    found["test"] = test
    return _counted(found, plans, draw) if draw.chance(0.6) else found


def _counted(found, plans, draw):
    """With the counts that the null expects at its dates in place of those dates."""
    try:
        prepared = PreparedDesign(ms.Design(**found))
    except ms.DesignError:
        return found
    events = {}
    for timeline, expected in forecasted(prepared, prepared.scenarios.expected("null")):
        (count,) = Events(timeline, expected).among(prepared.event, timeline.population)
        events[timeline.plan] = int(count)
    found["interim"]["events"] = max(events[None], 1)
    del found["interim"]["at"]
    for each in plans:
        each["events"] = max(events[ms.Plan(**each)], 1)
        del each["final_at"]
        if draw.chance(0.5):
            each["patients"] = int(prepared.design.accrual.enrolled_by(each.pop("accrual_end")))
    return found
