"""Warnings of selected terms that are unlikely to mean what they seem to."""

import numpy as np

from hstd_r.cautions import warn
from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.design.names import listed
from hstd_r.model.aliases import Aliases
from hstd_r.model.coverage import Coverage
from hstd_r.model.fitted import FittedModel

_HANDFUL, _SAMPLED_ROWS = 5, 500
# In a small table every term rests on few rows.
_ROWS_PER_FEW = 20


def check_terms(design: Design, model: FittedModel, coverage: Coverage) -> None:
    """Give each doubtful term the first warning that applies to it."""
    selected, aliases = model.basis.terms[model.polynomial.coef.any(axis=1)], model.aliases
    reported = _check_support(design, selected, _check_empty_cells(design, selected, coverage))
    _check_aliases(design, aliases[np.isin(aliases[:, 0], np.setdiff1d(selected, reported))])


def _check_aliases(design: Design, aliases: Aliases) -> None:
    """Warn of selected terms whose effect may as well be another term's."""
    if aliases.size:
        term, alias = design.labels(aliases[0])
        warn(
            f"These rows cannot tell {listed(design.labels(np.unique(aliases[:, 0])))} from other "
            f"terms: the effect of {term!r} may as well be that of {alias!r}. summary() lists the "
            "aliases. Add runs that separate them, or leave out the terms that you can rule out."
        )


def _check_support(design: Design, selected: tm.Terms, reported: tm.Terms) -> tm.Terms:
    """Warn of terms whose columns are off their usual value together in only a few rows.

    Return those, with the ones that were reported before.
    """
    values = design.values if design.counted is None else design.values[design.counted]
    terms = np.setdiff1d(selected, reported)
    few = min(_HANDFUL, len(values) // _ROWS_PER_FEW)
    if not few or not terms.size:
        return reported
    # A value that most rows have is the median of a sample, which also clears nearly every term.
    columns, sample = tm.columns_in(terms), values[:: max(1, len(values) // _SAMPLED_ROWS)]
    usual = np.sort(sample[:, columns], axis=0)[len(sample) // 2]
    usual[(sample[:, columns] == usual).sum(axis=0) == 1] = np.nan

    def support(rows: Floats, terms: tm.Terms) -> np.ndarray:
        left, right = (
            rows[:, s] != usual[np.searchsorted(columns, s)]
            for s in (tm.first(terms), tm.second(terms))
        )
        return (left & right).sum(axis=0)

    terms = terms[support(sample, terms) <= few]
    counts = support(values, terms)
    thin = (counts > 0) & (counts <= few)
    if thin.any():
        warn(
            f"The model has terms that rest on a handful of rows ({counts[thin].max()} at most), "
            f"and may fit only those: {listed(design.labels(terms[thin]))}. Merge rare levels, or "
            "fit with guard=True."
        )
    return np.union1d(reported, terms[thin])


def _check_empty_cells(design: Design, selected: tm.Terms, coverage: Coverage) -> tm.Terms:
    """Warn of, and return, selected pairs of two-valued columns that have a combination in no row.

    On the training rows such a product is a sum of its parents, so it is no interaction at all.
    """
    empty = selected[list(coverage.unseen(design.encoding, selected))]
    if empty.size:
        warn(
            f"No row has one of the four combinations in {listed(design.labels(empty))}. Such a "
            "term only restates its parents, and predictions for that combination mean nothing. "
            "Leave the pair out of interactions, or merge levels."
        )
    return empty
