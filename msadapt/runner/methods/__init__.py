"""Each method's half that needs data: its statistics and its bounds."""

from collections.abc import Callable

from msadapt.design import methods
from msadapt.runner.methods.claims.tester import (
    GraphTester,
    PatientWiseGraphTester,
    PooledGraphTester,
)
from msadapt.runner.methods.combination import CombinationTester
from msadapt.runner.methods.conditional_rejection import ConditionalRejectionTester
from msadapt.runner.methods.cumulative.tester import CumulativeTester
from msadapt.runner.methods.increments.tester import IncrementsTester
from msadapt.runner.methods.patient_wise import PatientWiseTester
from msadapt.runner.prepared import PreparedDesign
from msadapt.runner.tester import Tester

_TESTERS: dict[type[methods.Method], Callable[[PreparedDesign], Tester]] = {
    methods.DelayedEntry: CombinationTester,
    methods.Increments: IncrementsTester,
    methods.ConditionalRejection: ConditionalRejectionTester,
    methods.Cumulative: CumulativeTester,
    methods.PatientWise: PatientWiseTester,
}
_GRAPH_TESTERS: dict[type[methods.Method], Callable[[PreparedDesign], Tester]] = {
    methods.DelayedEntry: GraphTester,
    methods.Cumulative: PooledGraphTester,
    methods.PatientWise: PatientWiseGraphTester,
}


def make_tester(prepared: PreparedDesign) -> Tester:
    """Return the tester of a design's method."""
    if prepared.graph:
        return _GRAPH_TESTERS[type(prepared.method)](prepared)
    if not prepared.interims and len(prepared.components) > 1:
        return CombinationTester(prepared)  # of one stage: it knows how to test several at once
    return _TESTERS[type(prepared.method)](prepared)
