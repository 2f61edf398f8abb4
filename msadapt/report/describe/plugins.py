"""The list of plugins."""

from collections.abc import Iterator

from msadapt.plugin.registry import Plugins
from msadapt.report.blocks import Block, Caution, Heading, Table, Title


def plugins(result: Plugins, full: bool) -> Iterator[Block]:
    """What is installed, and where it comes from."""
    yield Title("Plugins")
    for heading, entries in (("Hypotheses", result.hypotheses), ("Rules", result.rules)):
        rows = [
            (p.name, f"{p.distribution} {p.version}", "Cannot be used." if p.problem else p.summary)
            for p in entries
        ]
        yield Heading(heading)
        yield Table(("Name", "From", "Summary"), rows, "l")
    yield from map(Caution, result.warnings)
