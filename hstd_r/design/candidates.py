"""Which terms may enter a model, held as a rule and not as a list."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.constraints import Constraints
from hstd_r.design.encoding import Encoding
from hstd_r.design.memory import require_memory
from hstd_r.design.terms import term_labels
from hstd_r.messages import Message, listed, warn

_LEFT_OUT = (
    "whose column was left out as constant or as a duplicate. Take it out, or name the column that "
    "it repeats."
)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The main effects, and the pairs and squares that are allowed.

    Attributes
    ----------
    groups
        The variable behind each column, in rising order. Levels of one factor have no product.
    pairs
        The chosen pairs in design order, or None for every pair of columns in different groups.
    squares
        The squares, in design order.
    left_out
        The main effects that the guard's screen did not let through.
    is_constrained
        Whether ``shapes`` or ``forbid`` has had a say.
    """

    groups: NDArray[np.intp]
    pairs: tm.Terms | None
    squares: tm.Terms
    left_out: tm.Terms = field(default_factory=lambda: tm.NONE)
    is_constrained: bool = False

    @classmethod
    def choose(
        cls, encoding: Encoding, two_valued: NDArray[np.bool_], interactions: Any, squares: Any
    ) -> "Candidates":
        """Read the ``interactions`` and ``squares`` arguments."""
        squared = np.flatnonzero(~two_valued & ~encoding.hinges)
        if not _is_flag(squares):
            parser = encoding.parser("squares")
            named = [j for name in _entries(squares, "squares") for j in parser.columns(name)]
            squared = np.intersect1d(squared, named)
        elif not squares:
            squared = squared[:0]
        if _is_flag(interactions):
            pairs = None if interactions else tm.NONE
        else:
            pairs = _chosen_pairs(encoding, interactions)
        return cls(encoding.sources, pairs, tm.products(squared, squared))

    def within(self, constraints: Constraints, encoding: Encoding) -> "Candidates":
        """Return the candidates that the user's constraints allow."""
        pairs = self.pairs
        if constraints.forbidden:
            remedy = "List the pairs to allow in interactions instead."
            require_memory(64 * self.count, f"Forbidding some of {self.count:,} terms", remedy)
            terms = self.all()
            pairs = terms[(tm.kind(terms) == tm.INTERACTION) & constraints.allow(encoding, terms)]
        squares = self.squares[constraints.allow(encoding, self.squares)]
        return replace(self, pairs=pairs, squares=squares, is_constrained=bool(constraints))

    @cached_property
    def count(self) -> int:
        """The number of candidate terms."""
        columns = len(self.groups)
        if self.pairs is None:
            pairs = (columns**2 - int((np.bincount(self.groups) ** 2).sum())) // 2
        else:
            pairs = len(self.pairs)
        return columns - len(self.left_out) + pairs + len(self.squares)

    def all(self) -> tm.Terms:
        """List every candidate in design order. Only for designs that are built whole."""
        pairs = self.pairs
        if pairs is None:
            pairs = tm.products(*np.nonzero(self.groups[:, None] < self.groups))
        mains = np.setdiff1d(tm.mains(np.arange(len(self.groups))), self.left_out, True)
        return np.concatenate([mains, pairs, self.squares])

    def with_products(self, terms: tm.Terms) -> "Candidates":
        """Return the candidates that have just the pairs and squares among these terms."""
        pairs, squares = (np.sort(terms[tm.kind(terms) == k]) for k in (tm.INTERACTION, tm.SQUARE))
        return replace(self, pairs=pairs, squares=squares)

    def contain(self, terms: tm.Terms) -> NDArray[np.bool_]:
        """Tell which of these terms are candidates."""
        if self.pairs is None:
            is_pair = self.groups[tm.first(terms)] != self.groups[tm.second(terms)]
        else:
            is_pair = np.searchsorted(self.pairs, terms) < np.searchsorted(
                self.pairs, terms, "right"
            )
        return (tm.kind(terms) == tm.MAIN) | is_pair | np.isin(terms, self.squares)

    def kept(self, encoding: Encoding, keep: Any, argument: str = "keep") -> tm.Terms:
        """Read the ``keep`` argument, or another that names candidates."""
        entries = _entries(keep, "keep")
        if not entries:
            return tm.NONE
        parser = encoding.parser(argument)
        clash = Message(" If {shapes} or {forbid} rules it out, take it out of one or the other.")
        clash = clash if self.is_constrained else Message("")
        try:
            named = [parser.terms(entry) for entry in entries]
        except ValueError as error:
            raise ValueError(Message("{}{}", error, clash)) from None
        if lost := [entry for entry, found in zip(entries, named, strict=True) if not found.size]:
            raise ValueError(f"{argument} names {listed(lost)}, {_LEFT_OUT}")
        terms = np.unique(np.concatenate(named))
        outside = terms[~self.contain(terms)]
        if outside.size:
            fault = (
                f"{argument} names {listed(term_labels(outside, encoding.labels))}, which the "
                "design does not have. Allow it in interactions or squares; a two-valued column "
                "has no square."
            )
            raise ValueError(Message("{}{}", fault, clash))
        return terms


def _is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)


def _entries(value: Any, argument: str) -> list:
    if isinstance(value, str):
        return [value]
    if not isinstance(value, Iterable):
        forms = "a list of names" if argument == "keep" else "True, False or a list"
        raise ValueError(f"{argument} must be {forms}, not {value!r}.")
    return list(value)


def _chosen_pairs(encoding: Encoding, interactions: Any) -> tm.Terms:
    parser = encoding.parser("interactions", every_form=True)
    if isinstance(interactions, str) and parser.is_column(interactions):
        own = np.array(parser.columns(interactions), dtype=np.intp)
        if not own.size:
            warn(f"interactions is {interactions!r}, {_LEFT_OUT}")
        others = np.flatnonzero(~np.isin(encoding.sources, encoding.sources[own]))
        return np.unique(tm.products(own[:, None], others))
    chosen = [tm.NONE]
    for entry in _entries(interactions, "interactions"):
        terms = parser.terms(entry)
        if not terms.size:
            warn(f"interactions has {entry!r}, {_LEFT_OUT}")
        if (encoding.sources[tm.first(terms)] == encoding.sources[tm.second(terms)]).any():
            raise ValueError(
                Message(
                    "interactions has {}, which is not a pair of two different columns. "
                    "Write a pair as 'a:b'; to square a column, name it in {squares}.",
                    repr(entry),
                )
            )
        chosen.append(terms)
    return np.unique(np.concatenate(chosen))


@dataclass(frozen=True, eq=False)
class OriginalPositions:
    """The variables that have more than two values, and the arguments that choose the terms."""

    many_valued: NDArray[np.intp]
    interactions: Any
    squares: Any

    def positions(self, encoding: Encoding, terms: tm.Terms) -> tuple[NDArray[np.intp], int]:
        """Return each term's position in the whole design, and that design's width."""
        if encoding.guarded:
            raise ValueError(
                "The guard makes its own columns, so glmnet_args cannot address terms by position. "
                "Use penalty_factor, which goes by name, and one number for a limit."
            )
        variables = tuple(replace(v, levels=v.declared or v.levels) for v in encoding.variables)
        whole = Encoding.of(variables, encoding.named)
        two_valued = ~np.isin(whole.sources, self.many_valued)
        listed = Candidates.choose(whole, two_valued, self.interactions, self.squares).all()
        by_label = {label: position for position, label in enumerate(whole.labels)}
        columns = np.array([by_label[label] for label in encoding.labels])
        left, right = columns[tm.first(terms)], columns[tm.second(terms)]
        moved = np.where(tm.kind(terms) == tm.MAIN, tm.mains(left), tm.products(left, right))
        return np.searchsorted(listed, moved), len(listed)
