"""What `plan` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msadapt.design import wording
from msadapt.design.checks.scenarios import check_markov_scenario
from msadapt.design.design import Design, resolved
from msadapt.errors import DesignError
from msadapt.notices import Notice, as_json
from msadapt.planning.claim_bounds import ClaimBounds
from msadapt.planning.forecast import Forecast, forecast, with_effect
from msadapt.planning.horizons import Horizon
from msadapt.result import DataFrame, Result, data_frame
from msadapt.runner.loop import Runner
from msadapt.runner.prepared import PreparedDesign
from msadapt.simulation.characteristics import single_numbers


@dataclass(frozen=True, eq=False, repr=False)
class Planning(Result):
    """A design's operating characteristics in each scenario, as `plan` returns them.

    Attributes
    ----------
    design : Design
        After solving for a target power, the design that reaches it.
    scenarios : dict of str to Forecast
        Each has the rates and expectations that a `Simulation` has, from `reject` to
        `expected_duration`. It adds each stage's `mean_z`, and `suggested_shares` for `[test]`.
    solved : dict or None
        For a target: "scenario", "power", "solve_for", and the "rate", the plans' "extension"
        or the original plan's "events".
    critical_value, unguarded_critical_value : float or None
        Under cumulative: k, which the final statistic must reach, and what it would be unguarded.
    critical_hazard_ratios : tuple
        For the log-rank test under cumulative: about the largest that rejects at each analysis of
        the original plan. None where it cannot reject.
    horizons : tuple of Horizon
        For each `stage` and `plan`: the `stated` horizon, and the `longest` at which each arm
        expects 20 patients at risk in every scenario. Empty for the log-rank test.
    claim_bounds : tuple of ClaimBounds
        With claims: for each `claim` and each `level` that it can hold, its `looks`, expected
        `events`, `critical_values`, `nominal_p` and `hazard_ratios` under the original plan.
    warnings : tuple of str
        Reasons for caution. They are not raised as Python warnings.
    notices : tuple of Notice
        The same warnings, each with a stable `kind` beside its `text`.

    Examples
    --------
    >>> import msadapt as ms
    >>> planning = ms.plan(ms.Design.from_toml("design.toml"))
    >>> 550 < planning.scenarios["null"].expected_patients < 620
    True
    >>> planning.to_frame()["scenario"].tolist()
    ['null']
    """

    design: Design
    scenarios: dict[str, Forecast]
    solved: dict[str, Any] | None
    notices: tuple[Notice, ...]
    critical_value: float | None = None
    unguarded_critical_value: float | None = None
    critical_hazard_ratios: tuple[float | None, ...] = ()
    horizons: tuple[Horizon, ...] = ()
    claim_bounds: tuple[ClaimBounds, ...] = ()

    def __repr__(self) -> str:
        return f"<Planning: {', '.join(self.scenarios)}>"

    def by_effect(self, scenario: str, multiples: Sequence[float]) -> list[Forecast]:
        """Forecasts with a scenario's effect made smaller or larger.

        Parameters
        ----------
        scenario : str
            The name of a Markov scenario whose arms differ.
        multiples : sequence of float
            Factors on its log hazard ratios: 0 is no effect, and 1 the scenario itself.

        Returns
        -------
        list of Forecast
            One for each multiple.
        """
        check_markov_scenario(self.design, scenario, "scenario")
        prepared = PreparedDesign(self.design)
        if not prepared.scenarios.has_effect(scenario):
            raise DesignError(f"'{scenario}' has no control with other hazards", "scenario")
        runner = Runner(prepared)
        return [forecast(runner, with_effect(prepared, scenario, m), 2**13) for m in multiples]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt plan`.

        Returns
        -------
        dict
            Plain JSON values, with each forecast by name under "scenarios".
        """
        return {
            "hypothesis": wording.question(resolved(self.design)),
            "null": wording.null(resolved(self.design)),
            "scenarios": {name: found.to_dict() for name, found in self.scenarios.items()},
            "critical_value": self.critical_value,
            "unguarded_critical_value": self.unguarded_critical_value,
            "critical_hazard_ratios": list(self.critical_hazard_ratios),
            "horizons": [
                each.model_dump() | {"plan": each.plan and each.plan.to_dict()}
                for each in self.horizons
            ],
            "claim_bounds": [each.model_dump(mode="json") for each in self.claim_bounds],
            "solved": self.solved,
            **as_json(self.notices),
        }

    def to_frame(self) -> DataFrame:
        """The forecasts as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each scenario.
        """
        return data_frame(
            {"scenario": name, **single_numbers(f)} for name, f in self.scenarios.items()
        )
