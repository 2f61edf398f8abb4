"""Each method's half that needs data: its statistics, and what it keeps between stages."""

from msadapt.design import methods
from msadapt.runner.methods.base import StageRunner
from msadapt.runner.methods.conditional_rejection import ConditionalRejectionRunner
from msadapt.runner.methods.cumulative import CumulativeRunner
from msadapt.runner.methods.increments import IncrementsRunner
from msadapt.runner.methods.patient_wise import PatientWiseRunner
from msadapt.runner.prepared import PreparedDesign

_RUNNERS: dict[type[methods.Method], type[StageRunner]] = {
    methods.DelayedEntry: StageRunner,
    methods.Increments: IncrementsRunner,
    methods.ConditionalRejection: ConditionalRejectionRunner,
    methods.Cumulative: CumulativeRunner,
    methods.PatientWise: PatientWiseRunner,
}


def runner_for(prepared: PreparedDesign) -> StageRunner:
    """The runner of the design's method."""
    return _RUNNERS[type(prepared.method)](prepared)
