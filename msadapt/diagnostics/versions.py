"""The versions of the software that a result came from."""

from importlib import metadata

from msadapt.design.outline import Outline
from msadapt.errors import MsadaptError
from msadapt.plugin import registry


def versions(parts: Outline) -> dict[str, str]:
    """Return the package's version, and those of whatever supplies a design's plugins."""
    found = {name: metadata.version(name) for name in ("msadapt", "numpy", "scipy")}
    used: list[tuple[registry.Kind, str]] = [("hypotheses", h.name) for h in parts.hypotheses]
    used += [("rules", rule.name) for rule in parts.rules if rule.name]
    for kind, name in used:
        try:
            provider = registry.find(kind, name)
        except MsadaptError:  # a rule object that was never registered
            continue
        found[f"{kind}.{name}"] = f"{provider.distribution} {provider.version}"
    return found
