"""The frozen specification of a trial."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from msadapt.data.options import DataOptions
from msadapt.design.checks import consistency
from msadapt.design.resolved import Resolved, resolve
from msadapt.design.rules import Rule
from msadapt.design.serialise import differences, from_toml, plain, same, to_toml
from msadapt.design.tables import (
    DesignTables,
    HypothesisSpec,
    parse_rule,
)
from msadapt.errors import MAX_DOCUMENT_BYTES, DesignError, MsadaptError, keyed, read_document
from msadapt.spec import by_field

if TYPE_CHECKING:
    from msadapt.data.patients import Patients


class Design(DesignTables):
    """A trial as its protocol fixes it.

    The keywords are the tables of the design file, and a dict will do for any table. A design
    is checked when it is made, and is frozen. Two are equal if their tables are, and if they hold
    the same Python functions, objects and plugins.

    Parameters
    ----------
    time_unit : {"hours", "days", "weeks", "months", "years"}
        The unit of every time and hazard, and of plain numbers in the data.
    model : Model or mapping, optional
        The states and transitions. Default: illness-death.
    claims : mapping of str to mapping, optional
        In place of `hypothesis`: up to 16 claims by label, each with its own `hypothesis`, level
        `alpha` and looks, and with the shares that it `passes` on once it is made.
    hypothesis : mapping or sequence of mappings
        The `name` of a hypothesis, with its options. Two such tables make two claims.
    arms : mapping, optional
        The data's labels for `experimental` and `control`, and the allocation `ratio`.
    test : mapping, optional
        The `method`, the one-sided `alpha`, the `boundary` and their settings. Default:
        delayed entry at 0.025, with the inverse normal combination and no early rejection.
    interim : mapping or sequence of mappings, optional
        The calendar time `at` or the `events`, and any `horizon`, of each interim, up to nine.
        Without any the trial has one analysis, and the method is cumulative.
    rule : Rule, mapping or sequence of them, optional
        What chooses the plan, at all interims or at each: a rule's `name` and keys, or a
        `function` from a `Look` to a plan, with its `plans`. Default: the hypothesis's own.
    selection : mapping, optional
        With several experimental arms: which go on, and the test of their intersections.
    strata : mapping, optional
        Each stratum's fixed `weights`, and its `prevalence` in planning.
    accrual : mapping, optional
        The `rate` of recruitment over all arms, and the hazard of `dropout`.
    scenarios : mapping of str to Scenario, optional
        Assumed hazards, by name. `plan` and `simulate` need one, and `accrual`.
    data : mapping, optional
        The options with which patients are read; see `read`.

    Raises
    ------
    DesignError
        For a key that is unknown, missing, invalid or at odds with another.
    PluginError
        If the hypothesis or the rule cannot be loaded.

    References
    ----------
    .. [1] Schmidt and Danzer. Confirmatory Adaptive Hypothesis Tests in Markovian Illness-Death
           Models. arXiv:2509.02315.

    Examples
    --------
    >>> import msadapt as ms
    >>> design = ms.Design(
    ...     time_unit="months",
    ...     hypothesis={"name": "os_two_arm"},
    ...     interim={"at": 20, "horizon": 12},
    ... )
    >>> design.test.method, design.test.alpha
    ('delayed_entry', 0.025)
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        consistency.check_model(self.model)
        consistency.check(self._resolved)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and same(self, other)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Design:
        """Read a design file.

        Parameters
        ----------
        path : str or path
            A TOML file of up to 1 MB.

        Returns
        -------
        Design
            The checked design.

        Raises
        ------
        DesignError
            If the file cannot be read, or is not a valid design.

        Examples
        --------
        >>> import msadapt as ms
        >>> ms.Design.from_toml("design.toml").arms.control
        'Obs'
        """
        return cls(**from_toml(read_document(path, "design", DesignError), path))

    def to_dict(self) -> dict[str, Any]:
        """The tables as plain JSON values.

        Returns
        -------
        dict
            By table, without the keys that hold their default.

        Examples
        --------
        >>> import msadapt as ms
        >>> ms.Design.from_toml("design.toml").to_dict()["hypothesis"]
        {'name': 'os_two_arm'}
        """
        return plain(self)

    def to_toml(self) -> str:
        """The text of a design file.

        Returns
        -------
        str
            TOML that `from_toml` reads as an equal design.

        Raises
        ------
        DesignError
            If there is no such text, as for a design that holds a Python function or a rule
            that is not registered.

        Examples
        --------
        >>> import msadapt as ms
        >>> design = ms.Design.from_toml("design.toml")
        >>> import tomllib
        >>> ms.Design(**tomllib.loads(design.to_toml())) == design
        True
        """
        tables = self.to_dict()
        # A protocol should show these two even where they are the defaults.
        test = {"method": self.test.method, "alpha": self.test.alpha, **tables.get("test", {})}
        tables["test"] = test
        if rules := self._stated_rules:
            # A name that is the default of its class is still needed to find that class.
            named = [{"name": rule.name, **plain(rule)} for rule in rules]
            tables["rule"] = named if len(named) > 1 else named[0]
        text = to_toml({key: tables[key] for key in type(self).model_fields if key in tables})
        if problem := self._lost_in(text):
            raise DesignError(f"a design file cannot hold this design: {problem}")
        return text

    def _lost_in(self, text: str) -> str | None:
        """Why a file with this text would not read back as this design, if it would not."""
        for rule in self._stated_rules:
            if not rule.name:
                return f"the rule {type(rule).__name__} needs a `name` from `msadapt.register`"
        raw = text.encode(errors="replace")
        if len(raw) > MAX_DOCUMENT_BYTES:
            return "it would exceed the limit of 1 MB"
        try:
            again = Design(**from_toml(raw, "its text"))
        except MsadaptError as error:
            return str(error)
        if again == self:
            return None
        changed = "; ".join(differences(self.to_dict(), again.to_dict()))
        return changed or "it would be read with another plugin, class or function"

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some tables changed.

        Parameters
        ----------
        **changes
            By table. A dict changes keys inside its table. `scenarios`, and a rule or hypothesis
            with a `name` of its own, are replaced whole.

        Returns
        -------
        Design
            The copy.

        Examples
        --------
        >>> import msadapt as ms
        >>> design = ms.Design.from_toml("design.toml")
        >>> changed = design.replace(test={"alpha": 0.05})
        >>> changed.test.alpha, changed.test.method
        (0.05, 'patient_wise')
        """
        claim, rule = changes.get("hypothesis"), changes.get("rule")
        if isinstance(self.hypothesis, HypothesisSpec) and isinstance(claim, Mapping):
            with keyed("hypothesis"):
                changes["hypothesis"] = self.hypothesis.replace(**claim)
        if isinstance(rule, Mapping):
            with keyed("rule"):
                kept = isinstance(self.rule, Rule) and not {"name", "function"} & rule.keys()
                changes["rule"] = (
                    self._stated_rules[0].replace(**rule) if kept else parse_rule(rule)
                )
        return super().replace(**changes)

    def read(self, source: Any, **options: Any) -> Patients:
        """Read patients with this design's model, unit and `[data]` table.

        Parameters
        ----------
        source : str, path or data frame
            Anything that `msadapt.read` takes.
        **options
            Reading options, which override those of `[data]`.

        Returns
        -------
        Patients
            The histories, in the design's time unit.

        Examples
        --------
        >>> import msadapt as ms
        >>> len(ms.Design.from_toml("design.toml").read("colon_trial.csv"))
        619
        """
        from msadapt.data.read import read

        given = {key: getattr(self.data, key) for key in self.data.model_fields_set}
        given |= by_field(DataOptions, options)
        return read(source, model=self.model, time_unit=self.time_unit, **given)

    @property
    def _stated_rules(self) -> tuple[Rule, ...]:
        return (self.rule,) if isinstance(self.rule, Rule) else self.rule or ()

    @cached_property
    def _resolved(self) -> Resolved:
        return resolve(self)


def resolved(design: Design) -> Resolved:
    """The design in the form that the other layers work with."""
    if not isinstance(design, Design):
        raise DesignError("should be a Design; `Design.from_toml` reads one", "design")
    return design._resolved
