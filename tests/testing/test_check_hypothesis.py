import re
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

import msadapt as ms
from msadapt.testing import check_hypothesis

HAZARDS = {"event_free->progressed": 0.05, "event_free->dead": 0.01, "progressed->dead": 0.15}
FIVE_STATES = {
    "states": list("abcde"),
    "transitions": [tuple(pair) for pair in ("ab", "ba", "bc", "cd", "ae", "ce")],
}


@pytest.mark.parametrize(
    "name", [entry.name for entry in ms.plugins().hypotheses if entry.distribution == "msadapt"]
)
def test_every_built_in_passes_with_its_example(name):
    assert check_hypothesis(name) is None


@pytest.mark.parametrize(
    ("name", "options", "model"),
    [
        ("os_two_arm", {"form": "closed_form"}, None),
        ("os_two_arm", {}, FIVE_STATES),
        ("pfs_os_gap", {"form": "closed_form", "direction": "greater"}, None),
        ("os_single_arm", {"form": "closed_form", "reference": HAZARDS}, None),
        ("os_single_arm", {"form": "closed_form", "reference": {"median": 14}}, None),
        ("pfs_os", {"reference": {"pfs": {"median": 8}, "os": {"median": 14}}}, None),
        ("restricted_mean", {"to": "event_free", "reference": HAZARDS}, None),
        ("restricted_mean", {"to": {"a": 1.0, "c": 0.5}, "start": 2.0}, FIVE_STATES),
        ("transition_probability", {"to": "dead", "direction": "less", "reference": HAZARDS}, None),
        ("transition_probability", {"to": "d", "from": "b", "direction": "less"}, FIVE_STATES),
    ],
)
def test_every_other_form_passes(name, options, model):
    module = import_module(f"msadapt_hypotheses.{name}")
    assert check_hypothesis(module, options=options, model=model) is None


class Sound:
    """exp(−Λ), with Λ the sum of all cumulative hazards."""

    @ms.hookimpl
    def describe(self):
        return ms.Description("a test quantity")

    @ms.hookimpl
    def psi(self, fit, horizon):
        return np.exp(-fit.until(horizon).dA.sum(axis=(1, 2)))

    @ms.hookimpl
    def integrand(self, fit, horizon):
        return weights(fit, horizon)


def value(fit, horizon):
    return Sound().psi(fit, horizon)


def weights(fit, horizon):
    return -(value(fit, horizon)[:, None] * fit.within(horizon))[:, :, None] * np.ones(3)


def changed(**hooks):
    return type("Wrong", (Sound,), {name: ms.hookimpl(hook) for name, hook in hooks.items()})


def overwrite(self, fit, horizon):
    fit.dA[:] = fit.until(horizon).dA
    return value(fit, horizon)


def from_counts(self, fit, horizon):
    at_risk = np.maximum(fit.Y[:, :, fit.model.sources], 1)
    return np.exp(-(fit.until(horizon).dN / at_risk).sum(axis=(1, 2)))


WRONG = {
    "weights a thousandth off": (
        changed(integrand=lambda self, fit, horizon: weights(fit, horizon) * [1, 1, 1.001]),
        r"`integrand`: the weight of progressed->dead at time .* finite differences",
    ),
    "sign": (
        changed(integrand=lambda self, fit, horizon: -weights(fit, horizon)),
        r"`integrand`.*wrong sign",
    ),
    "loading": (
        changed(
            loading=lambda self, fit: np.full((len(fit.dA), 1), 2.0),
            integrand=lambda self, fit, horizon: weights(fit, horizon)[..., None],
        ),
        r"`integrand`.*with `loading`",
    ),
    "counts": (changed(psi=from_counts), r"Compute `psi` from `fit\.dA`"),
    "mixed trials": (
        changed(psi=lambda self, fit, horizon: value(fit, horizon)[::-1]),
        r"`psi`: a trial's result in a batch",
    ),
    "padding": (
        changed(psi=lambda self, fit, horizon: value(fit, horizon) + fit.within(horizon).sum(1)),
        r"`psi`: a trial's result in a batch.*pad",
    ),
    "value past the horizon": (
        changed(psi=lambda self, fit: value(fit, np.inf)),
        r"`psi`: the result changes with data past the horizon.*fit\.within",
    ),
    "weights past the horizon": (
        changed(
            integrand=lambda self, fit, horizon: -value(fit, horizon)[:, None, None] + 0 * fit.dA
        ),
        r"`integrand`: the result changes with data past the horizon",
    ),
    "no patients": (
        changed(psi=lambda self, fit, horizon: value(fit, horizon) * fit.patients / fit.patients),
        r"`psi`: returned NaN.*had no patients",
    ),
    "emptied risk set": (
        changed(integrand=lambda self, fit, horizon: weights(fit, horizon) / (fit.dA < 1)),
        r"`integrand`: returned NaN",
    ),
    "overwritten fit": (changed(psi=overwrite), r"`psi`.*changed `fit\.dA` in place"),
    "stage 2": (
        changed(integrand=lambda self, fit, horizon, stage: weights(fit, horizon) * stage),
        r"`integrand`.*\(stage 2\)",
    ),
    "second component": (
        changed(
            describe=lambda self: ms.Description("two", components={"x": 0.5, "y": 0.5}),
            psi=lambda self, fit, horizon, component: (
                value(fit, horizon) * (1 + (component == "y"))
            ),
        ),
        r"`integrand`.*\(stage 1, component 'y'\)",
    ),
    "surrogate": (
        changed(
            surrogate=lambda self, fit, horizon: (value(fit, horizon), 2 * weights(fit, horizon))
        ),
        r"`surrogate`: the weight of",
    ),
    "details": (
        changed(details=lambda self, fits: {"per_patient": 1 / int(fits["control"].patients[0])}),
        r"`details`: raised ZeroDivisionError",
    ),
    "rule": (
        changed(adaptation_rule=lambda self: {"name": "fixed"}),
        r"`adaptation_rule`.*plan: is required",
    ),
    "example": (changed(example=lambda self: {"modle": {}}), r"`example`.*did you mean 'model'"),
    "scenario": (
        changed(example=lambda self: {"scenarios": {"null": {"control": {"event_free->dead": 1}}}}),
        r"`example`.*scenarios\.null\.control: has no hazard",
    ),
}


@pytest.mark.parametrize("plugin", [Sound, Sound()], ids=["class", "object"])
def test_the_plugin_that_the_wrong_ones_change_passes(plugin):
    assert check_hypothesis(plugin) is None


@pytest.mark.parametrize(("plugin", "message"), WRONG.values(), ids=WRONG)
def test_a_wrong_plugin_fails_by_hook(plugin, message):
    with pytest.raises(ms.PluginError, match=f"hypothesis 'Wrong', hook .*{message}"):
        check_hypothesis(plugin)


def hazard(fit, horizon, weight=1.0):
    """A weighted sum of all hazard increments, and its gradient."""
    gradient = weight * fit.within(horizon)[:, :, None] * np.ones(3)
    return (gradient * fit.dA).sum(axis=(1, 2)), gradient


def as_hook(hook, statistic, **hooks):
    """A plugin that has a statistic of one fit as `psi`, as `surrogate` or in one arm."""

    def compare(self, experimental, control, horizon):
        first = (statistic if hook == "compare experimental" else hazard)(experimental, horizon)
        second = (statistic if hook == "compare control" else hazard)(control, horizon)
        return first[0] - second[0], first[1], -second[1]

    if hook == "psi":
        hooks["psi"] = lambda self, fit, horizon: statistic(fit, horizon)[0]
        hooks["integrand"] = lambda self, fit, horizon: statistic(fit, horizon)[1]
    elif hook == "surrogate":
        hooks["surrogate"] = lambda self, fit, horizon: statistic(fit, horizon)
    else:
        hooks["compare"] = compare
    return changed(**hooks)


HOOKS = ["psi", "surrogate", "compare experimental", "compare control"]
WEIGHTS = {
    "share at risk": ("Y", lambda fit: fit.Y[:, :, :1] / (fit.Y.sum(2, keepdims=True) + 1e-99)),
    "few at risk": ("Y", lambda fit: fit.Y[:, :, fit.model.sources] < 500),
    "events": ("dN", lambda fit: 1 / (1 + fit.dN)),
    "patients": ("patients", lambda fit: np.sqrt(fit.patients)[:, None, None]),
}


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize(("count", "weight"), WEIGHTS.values(), ids=WEIGHTS)
def test_a_statistic_of_the_risk_sets_is_refused(hook, count, weight):
    plugin = as_hook(hook, lambda fit, horizon: hazard(fit, horizon, weight(fit)))
    message = rf"`{hook.split()[0]}`: .*risk sets: it moves with `fit\.{count}` while.*variance"
    with pytest.raises(ms.PluginError, match=message):
        check_hypothesis(plugin)


@pytest.mark.parametrize("hook", HOOKS[:3])
def test_masking_empty_risk_sets_is_no_dependence(hook):
    def masked(fit, horizon):
        return hazard(fit, horizon, fit.Y[:, :, fit.model.sources] > 0)

    assert check_hypothesis(as_hook(hook, masked)) is None


@pytest.mark.parametrize(("hook", "factor"), [*((hook, 2) for hook in HOOKS[:3]), ("psi", -2)])
def test_randomness_that_the_gradient_misses_is_found_by_simulation(hook, factor):
    def with_the_number_of_events(fit, horizon):
        total, gradient = hazard(fit, horizon)
        events = (fit.until(horizon).dA > 0).sum(axis=(1, 2))
        return total + factor * np.log1p(events), gradient

    with pytest.raises(ms.PluginError, match=f"`{hook.split()[0]}`: in 2,000 simulated") as caught:
        check_hypothesis(as_hook(hook, with_the_number_of_events))
    found = re.search(r"variance is (\S+), but its gradient gives (\S+)", str(caught.value))
    assert (float(found[1]) > float(found[2])) == (factor > 0)


def test_a_gradient_that_vanishes_under_the_null_is_found_by_simulation():
    def compare(self, experimental, control, horizon):
        (first, on_first), (second, on_second) = (
            hazard(f, horizon) for f in (experimental, control)
        )
        slope = 2 * (first - second)[:, None, None]
        return (first - second) ** 2, slope * on_first, -slope * on_second

    def from_the_reference(fit, horizon):
        total, gradient = hazard(fit, horizon)
        excess = total - horizon * sum(HAZARDS.values())
        return excess**2, 2 * excess[:, None, None] * gradient

    class Keys(ms.Options):
        reference: ms.Reference

    def describe(self):
        return ms.Description("one arm", reference=Keys(reference=HAZARDS).reference)

    for plugin in changed(compare=compare), as_hook("psi", from_the_reference, describe=describe):
        with pytest.raises(ms.PluginError, match="simulated null trials"):
            check_hypothesis(plugin)


def test_the_callers_mistakes_are_design_errors():
    with pytest.raises(ms.DesignError, match=r"options\.direction: is required"):
        check_hypothesis("pfs_os_gap", options={})
    with pytest.raises(ms.DesignError, match="horizons: should be two times"):
        check_hypothesis("os_two_arm", horizons=(0, 1))


def test_the_horizons_can_follow_the_options():
    options = {"to": "dead", "direction": "less", "start": 100.0}
    with pytest.raises(ms.DesignError, match="start: must be before every horizon"):
        check_hypothesis("transition_probability", options=options)
    check_hypothesis("transition_probability", options=options, horizons=(365, 730))


def test_it_does_not_import_pytest():
    code = "import sys, msadapt.testing; sys.exit('pytest' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda e, c, ratio: np.multiply(e.log_rank(c, ratio), [[1], [0.8]]), "that it states"),
        (lambda e, c, ratio: np.multiply(e.log_rank(c, 1.1 * ratio), 1), "must have mean 0"),
        (lambda e, c, ratio: e.log_rank(c), "must fall as `ratio` rises"),
    ],
)
def test_a_faulty_score_is_found(change, problem):
    class Score:
        @ms.hookimpl
        def describe(self):
            return ms.Description("the hazard of death", "less", scale="hazard_ratio")

        @ms.hookimpl
        def compare(self, experimental, control, ratio):
            return tuple(change(experimental, control, ratio))

    with pytest.raises(ms.PluginError, match=problem):
        ms.testing.check_hypothesis(Score)


@pytest.mark.parametrize("options", [{"endpoint": "pfs"}, {"margin": 1.3}])
def test_the_log_rank_test_passes(options):
    ms.testing.check_hypothesis("log_rank", options=options)


def weighted_log_rank(weight, **declared):
    class Weighted:
        @ms.hookimpl
        def describe(self):
            return ms.Description("the hazard of death", "less", scale="hazard_ratio", **declared)

        @ms.hookimpl
        def compare(self, experimental, control, ratio, stage):
            treated, others = experimental.Y[..., 0], control.Y[..., 0]
            deaths = experimental.dN[..., 0] + control.dN[..., 0]
            hazard = deaths / np.maximum(treated + others, 1)
            survival = np.exp(hazard - hazard.cumsum(axis=1))
            w = weight(survival, treated + others, stage)
            share = ratio * treated / np.maximum(ratio * treated + others, 1e-300)
            score = w * (experimental.dN[..., 0] - deaths * share)
            return score.sum(axis=1), (w**2 * deaths * share * (1 - share)).sum(axis=1)

    return Weighted


def late_weights(survival, at_risk, stage):
    """Fleming–Harrington (0, 1)."""
    return 1 - survival


def test_a_weighted_score_has_its_variance_for_information_and_not_its_events():
    assert check_hypothesis(weighted_log_rank(late_weights)) is None
    with pytest.raises(ms.PluginError, match=r'`describe`: .*Declare information="variance"'):
        check_hypothesis(weighted_log_rank(late_weights, information="events"))


@pytest.mark.parametrize(
    "weight",
    [lambda s, at_risk, stage: at_risk, lambda s, at_risk, stage: s if stage == 1 else 1 - s],
    ids=["Gehan", "by stage"],
)
def test_a_score_without_independent_increments_is_found(weight):
    with pytest.raises(ms.PluginError, match=r"`compare`: .*must have independent increments"):
        check_hypothesis(weighted_log_rank(weight))


def test_the_log_rank_test_counts_its_information_in_events():
    log_rank = import_module("msadapt_hypotheses.log_rank")
    assert log_rank.describe(log_rank.Keys(), ms.Model()).information == "events"
