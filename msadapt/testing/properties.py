"""What must hold for any statistic of a fit, and what to fix where it does not."""

from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from msadapt.arrays import Floats
from msadapt.errors import PluginError
from msadapt.estimation.fit import Fit, Linearised
from msadapt.plugin.hooks import Hooks
from msadapt.testing.trials import Trials
from msadapt.testing.variance import OfArms

_STEP = 1e-6
_MOST_DIFFERENCES = 150
_COUNTS = {"Y": "`fit.Y`", "dN": "`fit.dN`", "starting": "`fit.patients`"}


@dataclass(frozen=True)
class Statistic:
    """A function of each arm's fit, and the hooks that answer for its value and its gradients."""

    hooks: Hooks
    value_hook: str
    gradient_hook: str
    of_arms: OfArms
    arms: int = 1
    arm: int = 0

    def of(self, fit: Fit, original: Fit | None = None) -> Linearised:
        """As a statistic of `arm`. Any other arm has the original's events among twice as many."""
        base = original or fit
        fits = [replace(base, Y=2 * base.Y, dA=base.dA / 2, starting=2 * base.starting)] * self.arms
        fits[self.arm] = fit
        value, *gradients = self.of_arms(*fits)
        return Linearised(value, gradients[self.arm])

    def require_same(self, first: Linearised, second: Linearised, problem: str, fix: str) -> None:
        """Blame the hook whose part differs."""
        hooks = self.value_hook, self.gradient_hook
        for hook, one, other in zip(hooks, first, second, strict=True):
            if not np.allclose(one, other, rtol=1e-9, atol=1e-12 * np.abs(one).max(initial=1)):
                gap = np.abs(one - other).max()
                raise self.hooks.fault(hook, f"{problem} (by {gap:.3g}). {fix}")


def _at_events(found: Linearised, fit: Fit, trial: int = 0) -> Linearised:
    """One trial's value, and its gradient at the events: no variance uses the rest."""
    return Linearised(found.value[trial], found.gradient[trial][fit.dN[trial] > 0])


def leaves_the_fit_alone(statistic: Statistic, trials: Trials) -> None:
    """The runner hands one fit to several hooks."""
    fit = trials.fit(trials.ordinary()[:1])
    before = deepcopy(fit)
    statistic.of(fit)
    for name in ("times", "dN", "dA", "Y", "starting"):
        if not np.array_equal(getattr(fit, name), getattr(before, name)):
            raise statistic.hooks.fault(
                statistic.value_hook,
                f"it, or a hook called with it, changed `fit.{name}` in place. Work on a copy",
            )


def survives_empty_risk_sets(statistic: Statistic, trials: Trials) -> None:
    """Small trials and late stages have states with nobody in them."""
    for what, trial in trials.degenerate().items():
        try:
            statistic.of(trials.fit([trial]))
        except PluginError as error:
            raise PluginError(
                f"{error}. The trial had {what}. Empty risk sets must give finite numbers: "
                "`fit.Y` can be 0 and `fit.dA` can be 1"
            ) from error


def treats_trials_separately(statistic: Statistic, trials: Trials) -> None:
    """A simulation passes many trials at once, padded to one length."""
    ordinary = trials.ordinary()
    # Only follow-up that ends at the horizon puts padding inside it.
    batch = trials.fit(ordinary, trials.horizon)
    together = statistic.of(batch)
    for index, trial in enumerate(ordinary):
        fit = trials.fit([trial], trials.horizon)
        statistic.require_same(
            _at_events(statistic.of(fit), fit),
            _at_events(together, batch, index),
            "a trial's result in a batch differs from its result alone",
            "Never sum or average over axis 0, the trials, and let the rows of zeros that pad "
            "axis 1 count for nothing",
        )


def stops_at_the_horizon(statistic: Statistic, trials: Trials) -> None:
    """Later events belong to a later stage."""
    for trial in trials.ordinary():
        whole, cut = trials.fit([trial]), trials.fit([trial], trials.horizon)
        expected, found = _at_events(statistic.of(cut), cut), _at_events(statistic.of(whole), whole)
        later_events = len(found.gradient) - len(expected.gradient)
        statistic.require_same(
            expected._replace(gradient=np.pad(expected.gradient, (0, later_events))),
            found,
            "the result changes with data past the horizon",
            "Multiply by `fit.within(horizon)`, or start from `fit.until(horizon)`",
        )


def has_the_right_gradient(statistic: Statistic, trials: Trials) -> None:
    """Every variance, and so the level of the test, comes from the gradient."""
    for trial in trials.ordinary()[:2]:
        fit = trials.fit([trial], trials.horizon)
        found, sources = statistic.of(fit), fit.model.sources
        # Where everybody leaves a state, its increments cannot grow.
        leaving = fit.dA[0] @ (sources[:, None] == sources)
        cells = np.argwhere((fit.dN[0] > 0) & (leaving < 1 - 2 * _STEP))
        cells = cells[:: 1 + len(cells) // _MOST_DIFFERENCES]
        stated = found.gradient[0][tuple(cells.T)]
        numerical = np.array([_slope(statistic, fit, *cell) for cell in cells])
        error = np.abs(stated - numerical)
        allowed = 1e-6 * np.abs(numerical).max(initial=0) + 1e-8 * abs(found.value[0])
        if np.any(error > allowed):
            worst = error.argmax()
            time, transition = cells[worst]
            raise statistic.hooks.fault(
                statistic.gradient_hook,
                f"the weight of {fit.model.transition_names[transition]} at time "
                f"{fit.times[0, time]:.4g} is {stated[worst]:.6g}, but finite differences of "
                f"`{statistic.value_hook}` give {numerical[worst]:.6g}. "
                + _advice(stated, numerical, statistic.value_hook),
            )


def _slope(statistic: Statistic, fit: Fit, time: int, transition: int) -> float:
    step = np.zeros_like(fit.dA)
    step[0, time, transition] = _STEP
    above, below = (statistic.of(replace(fit, dA=fit.dA + s), fit) for s in (step, -step))
    return float(above.value[0] - below.value[0]) / (2 * _STEP)


def _advice(stated: Floats, numerical: Floats, value_hook: str) -> str:
    if not numerical.any():
        return f"Compute `{value_hook}` from `fit.dA`, not from `fit.dN` and `fit.Y`"
    if np.allclose(stated, -numerical, atol=1e-6 * np.abs(numerical).max()):
        return "Every weight has the wrong sign; reverse it"
    advice = "Make each weight the derivative of the value in that element of `fit.dA`"
    return advice + ("; with `loading`, the weight is L · H" if value_hook == "psi" else "")


def ignores_the_risk_sets(statistic: Statistic, trials: Trials) -> None:
    """The variance covers the randomness of `dA`, and of nothing else."""
    rng = np.random.default_rng(0)
    # Each count alone names the cause. Far smaller and larger counts cross any threshold.
    changes = [*([name] for name in _COUNTS), list(_COUNTS)]
    for trial in trials.ordinary()[:2]:
        fit = trials.fit([trial], trials.horizon)
        before = statistic.of(fit).value
        for names, scale in product(changes, (1, 1e-3, 1e3)):
            counts = {name: getattr(fit, name) for name in names}
            moved = {name: n * scale * rng.uniform(0.5, 2, n.shape) for name, n in counts.items()}
            after = statistic.of(replace(fit, **moved), fit).value
            if not np.allclose(before, after, rtol=1e-9, atol=1e-12):
                raise statistic.hooks.fault(
                    statistic.value_hook,
                    f"its value depends on the risk sets: it moves with "
                    f"{' and '.join(_COUNTS[name] for name in names)} while `fit.dA` is held. "
                    "Counts are random, and the variance covers `fit.dA` only, so a test need not "
                    "have its level. Use `fit.dA` and `fit.times` alone; in place of a share at "
                    "risk, take a state probability from a `Functional`",
                )


# Each relies on those before it, so the first to fail names the cause.
PROPERTIES = (
    leaves_the_fit_alone,
    survives_empty_risk_sets,
    treats_trials_separately,
    stops_at_the_horizon,
    has_the_right_gradient,
    ignores_the_risk_sets,
)
