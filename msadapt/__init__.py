"""Confirmatory adaptive clinical trials in Markov multi-state models.

The names in `__all__` and in `msadapt.testing` are the public interface. Each is imported on
first use, which keeps the command quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msadapt.data.check import DataCheck as DataCheck
    from msadapt.data.check import check as check
    from msadapt.data.patients import Patients as Patients
    from msadapt.data.read import read as read
    from msadapt.design.boundaries import Bounds as Bounds
    from msadapt.design.boundaries import bounds as bounds
    from msadapt.design.design import Design as Design
    from msadapt.design.rules import Look as Look
    from msadapt.design.rules import Rule as Rule
    from msadapt.design.timeline import Plan as Plan
    from msadapt.errors import DataError as DataError
    from msadapt.errors import DesignError as DesignError
    from msadapt.errors import MsadaptError as MsadaptError
    from msadapt.errors import PluginError as PluginError
    from msadapt.errors import RecordError as RecordError
    from msadapt.estimation.aalen_johansen import AalenJohansen as AalenJohansen
    from msadapt.estimation.aalen_johansen import aalen_johansen as aalen_johansen
    from msadapt.estimation.crosscheck import Crosscheck as Crosscheck
    from msadapt.estimation.crosscheck import crosscheck as crosscheck
    from msadapt.estimation.estimates import Estimates as Estimates
    from msadapt.estimation.estimates import estimate as estimate
    from msadapt.estimation.fit import Fit as Fit
    from msadapt.estimation.fit import Linearised as Linearised
    from msadapt.estimation.functional import Functional as Functional
    from msadapt.estimation.markov import MarkovCheck as MarkovCheck
    from msadapt.estimation.markov import markov_check as markov_check
    from msadapt.estimation.parametric import fit_hazards as fit_hazards
    from msadapt.model.graph import Model as Model
    from msadapt.model.reference import Reference as Reference
    from msadapt.model.reference import ReferenceCurves as ReferenceCurves
    from msadapt.model.scenario import Scenario as Scenario
    from msadapt.planning.plan import plan as plan
    from msadapt.planning.results import Planning as Planning
    from msadapt.plugin.contract import Description as Description
    from msadapt.plugin.contract import Options as Options
    from msadapt.plugin.hookspecs import hookimpl as hookimpl
    from msadapt.plugin.registry import Plugins as Plugins
    from msadapt.plugin.registry import plugins as plugins
    from msadapt.plugin.registry import register as register
    from msadapt.runner.trial.analysis import analyze as analyze
    from msadapt.runner.trial.analysis import final as final
    from msadapt.runner.trial.analysis import interim as interim
    from msadapt.runner.trial.record import InterimRecord as InterimRecord
    from msadapt.runner.trial.results import FinalResult as FinalResult
    from msadapt.runner.trial.results import InterimResult as InterimResult
    from msadapt.simulation.results import Simulation as Simulation
    from msadapt.simulation.simulate import simulate as simulate
    from msadapt.simulation.simulate import simulated_trial as simulated_trial

_NAMES = {
    "data.check": "DataCheck check",
    "data.patients": "Patients",
    "data.read": "read",
    "design.boundaries": "Bounds bounds",
    "design.design": "Design",
    "design.rules": "Look Rule",
    "design.timeline": "Plan",
    "errors": "DataError DesignError MsadaptError PluginError RecordError",
    "estimation.aalen_johansen": "AalenJohansen aalen_johansen",
    "estimation.crosscheck": "Crosscheck crosscheck",
    "estimation.estimates": "Estimates estimate",
    "estimation.fit": "Fit Linearised",
    "estimation.functional": "Functional",
    "estimation.markov": "MarkovCheck markov_check",
    "estimation.parametric": "fit_hazards",
    "model.graph": "Model",
    "model.reference": "Reference ReferenceCurves",
    "model.scenario": "Scenario",
    "planning.plan": "plan",
    "planning.results": "Planning",
    "plugin.contract": "Description Options",
    "plugin.hookspecs": "hookimpl",
    "plugin.registry": "Plugins plugins register",
    "runner.trial.analysis": "analyze final interim",
    "runner.trial.record": "InterimRecord",
    "runner.trial.results": "FinalResult InterimResult",
    "simulation.results": "Simulation",
    "simulation.simulate": "simulate simulated_trial",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("msadapt")
    if name == "testing":
        return import_module("msadapt.testing")
    if name not in _HOMES:
        raise AttributeError(f"module 'msadapt' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"msadapt.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__", "testing"]
