# The public names. Type checkers read this file, and so does __init__.py.
# isort: skip_file
from msadapt import testing as testing
from msadapt.data.check import DataCheck as DataCheck, check as check
from msadapt.data.patients import Patients as Patients
from msadapt.data.read import read as read
from msadapt.design.boundaries import Bounds as Bounds, bounds as bounds
from msadapt.design.design import Design as Design
from msadapt.design.look import Look as Look
from msadapt.design.rules import Rule as Rule
from msadapt.design.schedule import Plan as Plan
from msadapt.errors import (
    DataError as DataError,
    DesignError as DesignError,
    MsadaptError as MsadaptError,
    PluginError as PluginError,
    RecordError as RecordError,
)
from msadapt.estimation.aalen_johansen import (
    AalenJohansen as AalenJohansen,
    aalen_johansen as aalen_johansen,
)
from msadapt.estimation.with_lifelines.crosscheck import (
    Crosscheck as Crosscheck,
    crosscheck as crosscheck,
)
from msadapt.estimation.estimates import Estimates as Estimates, estimate as estimate
from msadapt.estimation.fit import Fit as Fit, Linearised as Linearised
from msadapt.estimation.functional import Functional as Functional
from msadapt.estimation.markov import MarkovCheck as MarkovCheck, markov_check as markov_check
from msadapt.estimation.parametric import fit_hazards as fit_hazards
from msadapt.model.graph import Model as Model
from msadapt.model.reference import Reference as Reference, ReferenceCurves as ReferenceCurves
from msadapt.model.scenario import Scenario as Scenario
from msadapt.planning.plan import plan as plan
from msadapt.planning.results import Planning as Planning
from msadapt.plugin.contract import Description as Description, Options as Options
from msadapt.plugin.hookspecs import hookimpl as hookimpl
from msadapt.plugin.registry import Plugins as Plugins, plugins as plugins, register as register
from msadapt.analysis.analyses import analyze as analyze, final as final, interim as interim
from msadapt.analysis.records.record import InterimRecord as InterimRecord
from msadapt.analysis.results import FinalResult as FinalResult, InterimResult as InterimResult
from msadapt.simulation.results import Simulation as Simulation
from msadapt.simulation.simulate import simulate as simulate, simulated_trial as simulated_trial

__all__: list[str]
__version__: str
