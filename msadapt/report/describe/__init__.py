"""Each result described once, as blocks."""

from importlib import import_module

from msadapt.report.blocks import DETAILS, Block, Paragraph, Title
from msadapt.result import Result

# By name, so that printing one result does not import the code of all the others.
_DESCRIBERS = {
    "Analysis": ("analysis", "analysis"),
    "Planning": ("planning", "planning"),
    "Simulation": ("operating", "simulation"),
    "Bounds": ("boundaries", "listing"),
    "Plugins": ("plugins", "plugins"),
    "Patients": ("data", "patients"),
    "DataCheck": ("data", "data_check"),
    "AalenJohansen": ("estimates", "aalen_johansen"),
    "Estimates": ("estimates", "estimates"),
    "MarkovCheck": ("checks", "markov_check"),
    "Crosscheck": ("checks", "crosscheck"),
}


def describe(result: Result, full: bool = False, details: bool = False) -> list[Block]:
    """A result's summary, which opens with its title and ends within a screen.

    `details` adds the rest of its text, and `full` also what only a report holds.
    """
    for kind in type(result).__mro__:
        if kind.__name__ in _DESCRIBERS:
            module, function = _DESCRIBERS[kind.__name__]
            blocks = []
            for block in getattr(import_module(f"{__name__}.{module}"), function)(result, full):
                if block is not DETAILS:
                    blocks.append(block)
                elif not (full or details):
                    return [*blocks, block]
            return blocks
    return [Title(type(result).__name__), Paragraph(repr(result))]
