"""The designs of the validation study."""

import numpy as np

import msadapt as ms
from tests.support import BENEFIT, CONTROL, SCENARIOS, SWAPPED, fixed, hazards, plan, threshold

ALIVE = ["event_free", "progressed"]
ONE_ARM = {"reference": CONTROL}
PFS = {"name": "transition_probability", "to": "event_free", "direction": "greater"}
PROGRESSED = {"name": "transition_probability", "to": "progressed", "direction": "less"}
GAP = {"name": "pfs_os_gap", "direction": "less"}
CLOSED = {"form": "closed_form"}

HYPOTHESES = {
    "os_two_arm": {"name": "os_two_arm"},
    "os_weighted": {"name": "os_weighted", "planning": "benefit"},
    "pfs_os_gap": GAP,
    "transition_probability (PFS)": PFS,
    "restricted_mean (alive)": {"name": "restricted_mean", "to": ALIVE},
    "os_single_arm": {"name": "os_single_arm", **ONE_ARM},
    "pfs_os": {"name": "pfs_os", **ONE_ARM},
    "transition_probability (PFS), one arm": {**PFS, **ONE_ARM},
    "transition_probability (progressed), one arm": {**PROGRESSED, **ONE_ARM},
    "restricted_mean (alive), one arm": {"name": "restricted_mean", "to": ALIVE, **ONE_ARM},
    "restricted_mean (progressed), one arm": {**PROGRESSED, "name": "restricted_mean", **ONE_ARM},
    "transition_probability (staying progressed from month 4), one arm": {
        **PFS,
        "from": "progressed",
        "to": "progressed",
        "start": 4,
        **ONE_ARM,
    },
    "os_single_arm, weighted": {"name": "os_single_arm", "planning": "benefit", **ONE_ARM},
    "os_two_arm, closed form": {"name": "os_two_arm", **CLOSED},
    "pfs_os_gap, closed form": {**GAP, **CLOSED},
    "os_single_arm, closed form": {"name": "os_single_arm", **ONE_ARM, **CLOSED},
}
METHODS = ["delayed, horizon", "delayed, all", "increments", "increments, rule", "cond. rejection"]


def depends_on_os_alone(hypothesis):
    names = "os_two_arm", "os_weighted", "os_single_arm"
    return hypothesis["name"] in names or hypothesis.get("to") == ALIVE


def standard(hypothesis, method, patients, **tables):
    """`patients` an arm in each stage. None where the method cannot take the hypothesis."""
    one_arm = "reference" in hypothesis
    if method == "cond. rejection" and (one_arm or "form" in hypothesis):
        return None
    horizon = 12 if method == "delayed, all" else 6
    # A threshold at the surrogate's null value makes PFS decide the plan as often as it can.
    neutral = float(np.exp(-0.06 * horizon)) if one_arm else 1.0
    adaptive = threshold((36, 48, 18), (36, 42, 15), neutral, None)
    paper = {"method": "increments", "planning": "null"}
    test, at, rule = {
        "delayed, horizon": ({"stage1_share": 0.25}, 18, adaptive),
        "delayed, all": ({"stage1_share": 0.25, "interim_sees": "all"}, 18, adaptive),
        "increments": ({**paper, "stage1_share": 0.25}, 24, fixed(36, 48, 18)),
        "increments, rule": ({**paper, "boundary": "constant"}, 24, adaptive),
        "cond. rejection": (
            {
                "method": "conditional_rejection",
                "alpha1": 0,
                "planning": "null",
                "original": plan(36, 48, 18),
            },
            24,
            adaptive,
        ),
    }[method]
    scenarios = dict(SCENARIOS)
    if hypothesis.get("direction") == "less":  # fewer alive after progression
        scenarios["benefit"] = {"control": CONTROL, "experimental": hazards(0.025, 0.01, 0.15)}
    elif one_arm:  # a smaller effect, since a known reference gives more power
        scenarios["benefit"] = {"experimental": hazards(0.04, 0.008, 0.12)}
    if one_arm:
        scenarios["equal_os"] = {"experimental": SWAPPED}
    keys = {
        "time_unit": "months",
        "hypothesis": hypothesis,
        "test": {"alpha1": 0.001, **test},
        "interim": {"at": at, "horizon": horizon},
        "rule": rule,
        "accrual": {"rate": patients * (1 if one_arm else 2) / 18},
        "scenarios": scenarios,
    }
    return ms.Design(**(keys | tables))


def qtwist(method, patients):
    """The add-on's own graph and scenarios."""
    import msadapt_qtwist

    example = dict(msadapt_qtwist.example())
    hypothesis = {"name": "qtwist", **example.pop("hypothesis", {})}
    return standard(hypothesis, method, patients, **example)


class StopWhenAhead(ms.Rule):
    """Finish early if fewer experimental patients are alive after progression."""

    short: ms.Plan
    long: ms.Plan

    def choose(self, look):
        return np.where(look.in_state("progressed") < look.in_state("progressed", "control"), 0, 1)


EXPLOITED = {
    "fast death after progression": {"control": hazards(0.06, 0.002, 0.25)},
    "equal hazards": {"control": CONTROL},
    "equal OS, different PFS": SCENARIOS["equal_os"],
    "semi-Markov": {
        "control": hazards(0.05, 0.01, {"rate": 0.03, "shape": 1.8}),
        "clock": "semi_markov",
    },
}


def exploiting(hypothesis, rate=16):
    return ms.Design(
        time_unit="months",
        hypothesis=hypothesis,
        test={"interim_sees": "all", "stage1_share": 0.25},
        interim={"at": 14, "horizon": 8},
        rule=StopWhenAhead(short=plan(18, 18, 12), long=plan(38, 50, 24)),
        accrual={"rate": rate},
        scenarios={**EXPLOITED, "benefit": SCENARIOS["benefit"]},
    )


def harmful(name):
    if name == "pfs_os":
        scenarios = {
            "harm": {"experimental": hazards(0.14, 0.012, 0.07)},
            "null": SCENARIOS["null"],
        }
        return standard(HYPOTHESES["pfs_os"], "increments", 100, scenarios=scenarios)
    harm = {"control": CONTROL, "experimental": hazards(0.001, 0.043, 0.15)}
    method = "increments" if name == "increments" else "delayed, horizon"
    trial = standard(HYPOTHESES["os_two_arm"], method, 144, scenarios={**SCENARIOS, "harm": harm})
    return trial.replace(test={"boundary": "constant"}, rule=fixed(36, 48, 24))


def several_stages(**test):
    return standard(
        HYPOTHESES["os_two_arm"],
        "delayed, horizon",
        100,
        test=test,
        interim=[{"at": 18, "horizon": 12}, {"at": 36, "horizon": 12}],
        rule=[
            {
                **threshold((54, 66, 12), (54, 66, 12), 1.0, None),
                "otherwise": {**plan(54, 66, 12), "next_interim": {"at": 30, "horizon": 12}},
            },
            threshold((60, 72, 12), (48, 60, 12), 1.0, None),
        ],
    )


def one_quantity(name="os_two_arm", **test):
    return standard(
        HYPOTHESES[name],
        "delayed, horizon",
        100,
        test=test,
        interim={"at": 18, "horizon": 12},
        rule=threshold((48, 60, 12), (28, 40, 12), 1.1 if name == "os_two_arm" else 0.5, 0.0),
    )


def two_claims(multiplicity):
    only_os = {"control": CONTROL, "experimental": hazards(0.05, 0.01, 0.05)}
    return standard(
        HYPOTHESES["os_two_arm"],
        "delayed, all",
        100,
        scenarios={**SCENARIOS, "equal_pfs": only_os},
    ).replace(
        hypothesis=[{**PFS, "label": "PFS"}, {"name": "os_two_arm", "label": "OS"}],
        test={"multiplicity": multiplicity},
    )


def non_inferiority(margin=0.1):
    """The experimental arm's OS at 12 months is worse by exactly the margin."""
    control = ms.Scenario(control=CONTROL).processes(until=12)["control"].os(12)[0]
    extra = np.log(control / (control - margin)) / 12
    scenario = {"control": CONTROL, "experimental": hazards(0.05, 0.01 + extra, 0.15 + extra)}
    trial = one_quantity(alpha1=0.001, stage1_share=0.4)
    return trial.replace(hypothesis={"margin": margin}, scenarios={"at the margin": scenario})


def stratified():
    high_risk = {"control": hazards(0.12, 0.03, 0.25)}
    return standard(
        HYPOTHESES["os_two_arm"],
        "delayed, all",
        100,
        strata={"weights": {"low": 0.5, "high": 0.5}, "prevalence": {"low": 0.6, "high": 0.4}},
        scenarios={"null": {"control": CONTROL, "strata": {"high": high_risk}}},
    )


def _after_six_months(rate):
    return {"breaks": [6], "rates": [rate, 0.68 * rate]}


EFFECTS = {
    "proportional": {"hr_pfs": 0.72, "hr_os": 0.72},
    "delayed": {name: _after_six_months(rate) for name, rate in CONTROL.items()},
    "PFS only": hazards(0.032, 0.01, 0.15),
}


def for_power(hypothesis):
    return ms.Design(
        time_unit="months",
        hypothesis=hypothesis,
        test={"interim_sees": "all", "stage1_share": 0.35, "alpha1": 0.001},
        interim={"at": 24, "horizon": 21},
        rule=fixed(36, 48, 40 if "planning" in hypothesis else 24),
        accrual={"rate": 16},
        scenarios={
            **{name: {"control": CONTROL, "experimental": arm} for name, arm in EFFECTS.items()},
            "benefit": {"control": CONTROL, "experimental": BENEFIT},
        },
    )
