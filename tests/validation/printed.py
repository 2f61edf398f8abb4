"""What happens if the paper is followed as printed. Each comparison gives (printed, here)."""

from functools import partial

import numpy as np
from scipy.special import ndtri

import msadapt as ms
from msadapt.data.sojourns import Cut, Window
from msadapt.design.timeline import Option
from msadapt.plugin.hypothesis import Request
from msadapt.runner.methods import make_tester
from msadapt.runner.observation import observe
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.patients import PatientSimulator
from tests.support import CONTROL, SCENARIOS, hazards
from tests.validation.cells import HYPOTHESES, standard

TRIALS = 20_000


def percent(rate):
    return f"{100 * rate:.1f}"


def rates(scenario, *designs):
    results = (ms.simulate(design, scenario, trials=TRIALS, seed=1, jobs=1) for design in designs)
    return [percent(result.reject) for result in results]


def exponential_form(scenario, patients):
    forms = "os_two_arm, closed form", "os_two_arm"
    return rates(scenario, *(standard(HYPOTHESES[f], "increments", patients) for f in forms))


def plain_variance(name):
    design = standard(HYPOTHESES[name], "increments", 40)
    return rates("null", design.replace(hypothesis={"small_sample": False}), design)


def batches(prepared, scenario):
    simulator = PatientSimulator(prepared, scenario)
    for batch in range(TRIALS // simulator.batch):
        yield prepared.observed(simulator.draw(1, batch, simulator.batch))


def unreachable_horizon():
    """Cohort 2's own test, at the final analysis's calendar time 48 and at the horizon 18."""
    prepared = PreparedDesign(standard(HYPOTHESES["os_single_arm, closed form"], "increments", 100))
    (component,) = prepared.components
    rejections = {48: [], 18: []}
    for source in batches(prepared, "null"):
        for horizon, found in rejections.items():
            (fit,) = source.fits(Window(Cut(48, horizon), enrolled_after=18)).values()
            request = Request(horizon)
            (value, gradient), _ = component.hypothesis.statistic(fit, request)
            found.extend(value > -ndtri(0.025) * fit.covariance(gradient, gradient) ** 0.5)
    return [percent(np.mean(found)) for found in rejections.values()]


def c2_at_the_interim():
    """The level with the provisional c2 and with the final one, under wrong planning hazards."""
    scenarios = {**SCENARIOS, "true": {"control": hazards(0.14, 0.01, 0.06)}}
    scenarios["null"] = {"control": hazards(0.10, 0.04, 0.30)}
    design = standard(HYPOTHESES["os_two_arm"], "increments", 100, scenarios=scenarios)
    design = design.replace(test={"boundary": "constant"})
    runner, rejections = make_tester(PreparedDesign(design)), []
    prepared, calibrator = runner.prepared, runner.calibrator
    for source in batches(prepared, "true"):
        first = observe(runner, prepared.typical_after(), source)
        (z2,) = runner.statistics(prepared.typical_after((design.rule.plan,)), source).z.values()
        early = first.z[prepared.components[0]] >= calibrator.boundary.c1
        interim = runner.state_after(
            None, first, np.arange(len(z2)), Option(design.rule.plan)
        ).interim
        rejections.extend(early | (z2 >= calibrator.provisional(interim)))
    return [percent(np.mean(rejections)), *rates("true", design)]


def hazard_ratios():
    """In one trial of 200,000 patients with true ratios 0.85 and 0.90."""
    scenario = {"control": CONTROL, "experimental": {"hr_pfs": 0.85, "hr_os": 0.9}}
    design = standard(HYPOTHESES["pfs_os"], "delayed, horizon", 10**5, scenarios={"s": scenario})
    design = design.replace(test={"alpha1": 0})
    details = ms.analyze(design, ms.simulated_trial(design, "s", seed=1)).details
    ratio = details["hazard_ratio_pfs"]
    # The printed estimate is 1 − ψ / (1 − S0), where ours has a plus.
    return [f"{2 - ratio:.2f}", f"{ratio:.2f}"]


COMPARISONS = {
    "Exponential form: power, 100 patients an arm and cohort": partial(
        exponential_form, "benefit", 100
    ),
    "Exponential form: level with equal OS, 40 patients": partial(exponential_form, "equal_os", 40),
    **{
        f"Plain variance: level of {name}, 40 patients": partial(plain_variance, name)
        for name in ("os_single_arm", "os_single_arm, closed form", "pfs_os")
    },
    "Horizon past follow-up: level of cohort 2's plain z, 100 patients": unreachable_horizon,
    "c2 from planning hazards that are wrong: level": c2_at_the_interim,
    "Estimate of a PFS hazard ratio of 0.85": hazard_ratios,
}
