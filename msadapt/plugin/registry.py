"""Finding hypotheses and rules by name. Only the one that is asked for is imported."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata
from typing import Any, Literal

from msadapt.errors import DesignError, PluginError, suggest
from msadapt.notices import Notice, as_json, distinct
from msadapt.result import DataFrame, Result, data_frame

Kind = Literal["hypotheses", "rules"]
_SINGULAR = {"hypotheses": "hypothesis", "rules": "rule"}


@dataclass(frozen=True)
class Provider:
    """Where a plugin comes from."""

    name: str
    distribution: str
    version: str
    load: Callable[[], Any]


_registered: dict[Kind, list[Provider]] = {"hypotheses": [], "rules": []}


@cache
def _installed(kind: Kind) -> list[Provider]:
    return [
        Provider(point.name, point.dist.name, point.dist.version, point.load)
        for point in metadata.entry_points(group=f"msadapt.{kind}")
        if point.dist is not None
    ]


def _providers(kind: Kind) -> list[Provider]:
    return sorted(_installed(kind) + _registered[kind], key=lambda provider: provider.name)


def register(name: str, plugin: Any, kind: Kind = "hypotheses") -> None:
    """Make a hypothesis or a rule known to this process, without installing it.

    Parameters
    ----------
    name : str
        What a design calls it. Registering a name again replaces the earlier plugin.
    plugin : object
        A module, class or object with hooks; for a rule, a subclass of `Rule`.
    kind : {"hypotheses", "rules"}, default "hypotheses"
        Which of the two it is.

    Raises
    ------
    PluginError
        If `kind` is unknown, or an installed plugin has that name.

    Examples
    --------
    >>> import msadapt as ms
    >>> class Progressed:
    ...     @ms.hookimpl
    ...     def describe(self):
    ...         return ms.Description("the share alive after progression", direction="less")
    ...
    ...     @ms.hookimpl
    ...     def functional(self):
    ...         return ms.Functional({"progressed": 1.0})
    >>> ms.register("progressed", Progressed)
    >>> "progressed" in [entry.name for entry in ms.plugins().hypotheses]
    True
    """
    if kind not in _registered:
        raise PluginError(f"unknown kind '{kind}'; {suggest(kind, _registered)}")
    for other in _installed(kind):
        if other.name == name:
            raise PluginError(f"the name '{name}' is taken by {other.distribution}")
    others = [provider for provider in _registered[kind] if provider.name != name]
    version = str(getattr(plugin, "__version__", "unversioned"))
    _registered[kind] = [*others, Provider(name, "(registered)", version, lambda: plugin)]


def find(kind: Kind, name: str) -> Provider:
    """The one provider of a name. Installing a package must never change which that is."""
    providers = _providers(kind)
    matches = [provider for provider in providers if provider.name == name]
    if not matches:
        known = dict.fromkeys(provider.name for provider in providers)
        raise DesignError(f"unknown {_SINGULAR[kind]} '{name}'; {suggest(name, known)}", "name")
    if len(matches) > 1:
        sources = " and ".join(f"{match.distribution} {match.version}" for match in matches)
        raise PluginError(
            f"the {_SINGULAR[kind]} '{name}' is defined more than once, by {sources}; "
            "uninstall all but one"
        )
    return matches[0]


def load(kind: Kind, name: str) -> Any:
    """Import a plugin."""
    provider = find(kind, name)
    try:
        return provider.load()
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"the {_SINGULAR[kind]} '{name}' from {provider.distribution} {provider.version} "
            f"failed to load: {type(error).__name__}: {error}"
        ) from error


@dataclass(frozen=True)
class PluginInfo:
    """One hypothesis or rule. `problem` says why it cannot be used, if it cannot."""

    name: str
    distribution: str
    version: str
    summary: str
    problem: str | None


@dataclass(frozen=True)
class Plugins(Result):
    """The known hypotheses and rules, as `plugins` returns them.

    Attributes
    ----------
    hypotheses, rules : tuple
        In order of name. Each entry has `name`, `distribution`, `version`, `summary` and
        `problem`, which is None unless the plugin cannot be used.
    warnings : tuple of str
        Each distinct problem.
    notices : tuple of Notice
        The same warnings, each with a stable `kind` beside its `text`.

    Examples
    --------
    >>> import msadapt as ms
    >>> rules = {entry.name: entry for entry in ms.plugins().rules}
    >>> rules["threshold"].distribution
    'msadapt'
    """

    hypotheses: tuple[PluginInfo, ...]
    rules: tuple[PluginInfo, ...]

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Each distinct problem."""
        entries = self.hypotheses + self.rules
        return distinct(Notice("plugin_problem", each.problem) for each in entries if each.problem)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `msadapt plugins`.

        Returns
        -------
        dict
            A list of entries under "hypotheses", one under "rules", "warnings" and "notices".
        """
        tables = {kind: list(entries) for kind, entries in asdict(self).items()}
        return tables | as_json(self.notices)

    def to_frame(self) -> DataFrame:
        """The plugins as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each plugin, with its `kind`.
        """
        tables = asdict(self).items()
        return data_frame({"kind": kind, **row} for kind, rows in tables for row in rows)


def plugins() -> Plugins:
    """List the installed and registered hypotheses and rules.

    Returns
    -------
    Plugins
        Every one. Each is imported, and one that fails to load is listed with its problem.

    Examples
    --------
    >>> import msadapt as ms
    >>> "os_two_arm" in [entry.name for entry in ms.plugins().hypotheses]
    True
    """

    def examine(kind: Kind, provider: Provider) -> PluginInfo:
        summary, problem = "", None
        try:
            summary = (load(kind, provider.name).__doc__ or "").strip().partition("\n")[0]
        except PluginError as error:
            problem = str(error)
        return PluginInfo(provider.name, provider.distribution, provider.version, summary, problem)

    return Plugins(*(tuple(examine(kind, p) for p in _providers(kind)) for kind in _registered))
