"""Each method's half that needs no data: its windows, checks and sentences."""

from msadapt.design.methods.base import Method
from msadapt.design.methods.conditional_rejection import ConditionalRejection
from msadapt.design.methods.cumulative import Cumulative
from msadapt.design.methods.delayed_entry import DelayedEntry
from msadapt.design.methods.increments import Increments
from msadapt.design.methods.patient_wise import PatientWise

__all__ = ["METHODS", "Method"]

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (DelayedEntry, Increments, ConditionalRejection, Cumulative, PatientWise)
}
