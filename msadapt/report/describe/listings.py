"""The table of bounds, and the list of plugins."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from msadapt.report.blocks import Block, Caution, Figure, Heading, Paragraph, Table, Title

if TYPE_CHECKING:
    from msadapt.design.boundaries import Bounds
    from msadapt.plugin.registry import Plugins


def bounds(result: Bounds, full: bool) -> Iterator[Block]:
    """Critical values, one column for each stage."""
    from msadapt.report.describe import boundaries

    combination = "Fisher's" if boundaries.is_fisher(result) else "The inverse normal"
    text = f"{combination} combination at one-sided level {result.alpha:g}"
    if result.delta is not None:
        text += f", with delta {result.delta:g}"
    if max(result.futility) > float("-inf"):
        text += f". The futility bounds are {'binding' if result.binding else 'not binding'}"
    yield Title(f"Boundaries: {boundaries.FAMILIES[result.family]}")
    yield Paragraph(f"{text}.")
    yield from boundaries.by_stage(result)
    yield Figure("boundary", "The boundaries.")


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
