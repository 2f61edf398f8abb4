"""Which plots each type of result has. Only this package imports matplotlib."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msadapt.analysis.results import Analysis
from msadapt.data.check import DataCheck
from msadapt.data.patients import Patients
from msadapt.design.boundaries import Bounds
from msadapt.errors import DesignError
from msadapt.estimation.aalen_johansen import AalenJohansen
from msadapt.estimation.estimates import Estimates
from msadapt.estimation.markov import MarkovCheck
from msadapt.estimation.with_lifelines.crosscheck import Crosscheck
from msadapt.estimation.with_lifelines.kaplan_meier import endpoints
from msadapt.planning.results import Planning
from msadapt.report.plots import (
    boundaries,
    checks,
    claims,
    course,
    curves,
    forecasts,
    graph,
    landmark,
    rule,
    timeline,
)
from msadapt.report.plots.canvas import Canvas
from msadapt.report.plots.subjects import is_on_schedule
from msadapt.result import Result
from msadapt.simulation.results import Simulation


class _Kind(NamedTuple):
    """`draw` takes a canvas, a result and its options. `needs` says what `applies` asks for."""

    draw: Callable[..., None]
    applies: Callable[[Any], bool] = lambda result: True
    needs: str = ""


def _has_endpoint(name: str, result: Analysis) -> bool:
    return name in endpoints(result.patients)


def _has_strata_and_control(result: Analysis) -> bool:
    return bool(result.design.strata) and len(result.stages[-1].arms) > 1


_OS = _Kind(
    partial(curves.survival, "os"),
    lambda result: bool(result.patients.model.absorbing),
    "a model with an absorbing state",
)
_PFS = _Kind(partial(curves.survival, "pfs"))
_ESTIMATED = {
    "occupation": _Kind(curves.occupation_of_group),
    "pfs": _PFS,
    "os": _OS,
    "graph": _Kind(graph.graph_of_group),
}
_DECISIONS = {
    "boundary": _Kind(
        boundaries.boundary, lambda result: not result.design.claims, "a design without claims"
    ),
    "claims": _Kind(
        claims.graph, lambda result: bool(result.design.claims), "a design with claims"
    ),
    "conditional_error": _Kind(
        boundaries.conditional_error, is_on_schedule, "an interim that was held as planned"
    ),
    "rule": _Kind(
        rule.regions,
        rule.has_regions,
        "a rule that lists its plans and depends only on z and the PFS ratio",
    ),
}
_FORECASTED = {
    **{
        quantity: _Kind(
            partial(forecasts.against_effect, quantity),
            forecasts.has_effect_curve,
            "a Markov scenario whose control and experimental arms differ, "
            "and a rule that counts no patients",
        )
        for quantity in ("power", "size")
    },
    "course": _Kind(
        course.patients_and_events,
        lambda result: bool(course.markov_scenarios(result)),
        "a Markov scenario",
    ),
    "timeline": _Kind(timeline.timeline_of_design),
    **_DECISIONS,
    "graph": _Kind(graph.graph_of_design),
    "scenario": _Kind(forecasts.assumed_curves),
}
_KINDS: dict[type, Mapping[str, _Kind]] = {
    Patients: {"graph": _Kind(graph.graph_of_arm)},
    DataCheck: {
        "graph": _Kind(
            graph.graph_of_arm, lambda result: result.patients is not None, "data without problems"
        )
    },
    AalenJohansen: _ESTIMATED,
    Estimates: {
        **_ESTIMATED,
        "landmark": _Kind(
            landmark.beside_markov, lambda result: bool(result.landmark), "landmark=True"
        ),
    },
    Analysis: {
        "os": _OS,
        "pfs": _PFS,
        **{
            f"km_{endpoint}": _Kind(
                partial(curves.kaplan_meier, endpoint),
                partial(_has_endpoint, endpoint),
                "a model and data with that endpoint",
            )
            for endpoint in ("os", "pfs")
        },
        "occupation": _Kind(curves.occupation_of_arm),
        "graph": _Kind(graph.graph_of_arm),
        "timeline": _Kind(timeline.timeline_of_trial),
        "forest": _Kind(
            claims.forest, _has_strata_and_control, "a design with strata and a control arm"
        ),
        **_DECISIONS,
    },
    Planning: _FORECASTED,
    Simulation: {"outcomes": _Kind(forecasts.outcomes), **_FORECASTED},
    Bounds: {"boundary": _Kind(boundaries.bounds_table)},
    Crosscheck: {"agreement": _Kind(checks.agreement)},
    MarkovCheck: {"tests": _Kind(checks.markov_tests)},
}


def _offered(result: Result) -> Mapping[str, _Kind]:
    return next((found for cls, found in _KINDS.items() if isinstance(result, cls)), {})


def kinds(result: Result) -> tuple[str, ...]:
    """The kinds of plot that apply to a result. The first is its default."""
    return tuple(name for name, kind in _offered(result).items() if kind.applies(result))


def _drawing(result: Result, name: str | None, options: Mapping[str, Any]) -> Callable[..., None]:
    """What draws one kind. A kind or an option that the result lacks is refused."""
    offered = _offered(result)
    if name is None:
        applicable = (key for key, kind in offered.items() if kind.applies(result))
        name = next(applicable, next(iter(offered), None))
    kind = offered.get(name) if isinstance(name, str) else None
    if kind is None or not kind.applies(result):
        fault = f"'{name}' needs {kind.needs}" if kind else f"unknown kind {name!r:.60}"
        choices = ", ".join(kinds(result))
        advice = f"choose from {choices}" if choices else "this result has no plot"
        raise DesignError(f"{fault}; {advice}", "kind")
    parameters = signature(kind.draw).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for option in options:
        if option not in known:
            advice = f"choose from {', '.join(known)}" if known else "it has none"
            raise DesignError(f"is not an option of the plot '{name}'; {advice}", option)
    return kind.draw


def plot(result: Result, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw on `ax`, or on new pyplot axes, and return them."""
    draw = _drawing(result, kind, options)
    if ax is not None:
        if not isinstance(ax, Axes):
            raise DesignError(f"should be one matplotlib Axes, not {type(ax).__name__}", "ax")
        draw(Canvas(ax), result, **options)
        return ax

    from matplotlib import pyplot

    page = pyplot.figure()
    canvas = Canvas.filling(page)
    try:
        draw(canvas, result, **options)
    except Exception:
        pyplot.close(page)
        raise
    return canvas.ax


def figure(result: Result, kind: str | None = None, half: bool = False, **options: Any) -> Figure:
    """A figure laid out for a report. It is unknown to pyplot, so it needs no closing."""
    draw, page = _drawing(result, kind, options), Figure()
    draw(Canvas.filling(page, half), result, **options)
    return page
