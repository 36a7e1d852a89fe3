"""Terms that are unlikely to mean what they seem to: aliased, or resting on few rows.

Two terms are aliases if one's column is the other's in other units. A product depends on where its
factors are measured from, so this is tried from each column's midpoint, as designed experiments are
coded; from zero, as a product made by hand is; and from the mean, as the selectors see it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.basis import term_columns
from hstd_r.design.candidates import Candidates
from hstd_r.design.design import Design, is_constant
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Family
from hstd_r.messages import Message, listed, warn
from hstd_r.model.coverage import Coverage

_HANDFUL = 5
_SEPARATED = 0.98
_SAMPLED_ROWS = 500
# In a small table every term rests on few rows.
_ROWS_PER_FEW = 20

# Each row holds a term and one of its aliases.
Aliases = NDArray[np.int64]
NO_ALIASES: Aliases = np.empty((0, 2), dtype=np.int64)

_SAME_COLUMN = 1e-10
_SAME_KEY = 1e-7
_FIRST_ROWS = 100
# Past this, only the midpoint is tried, and only columns of two or three even steps are paired.
_MAX_FOR_ALL = 10**6
_FEW_CELLS = 2**15
_BLOCK_CELLS = 2**20
_MAX_BITS = 24


def check_separation(family: Family, explained: float | None, cautions: Iterable[str]) -> None:
    """Warn of classes that are told apart all but perfectly, unless the selector has done so."""
    is_told = any(caution.startswith(("Separation", "Stepwise s")) for caution in cautions)
    if family.has_classes and (explained or 0) >= _SEPARATED and not is_told:
        warn(
            "Separation: the model tells the classes apart all but perfectly. Check that no "
            "column of X leaks y, as one recorded after the outcome does. If none does, trust "
            "the classes, but not the probabilities or the sizes of the coefficients."
        )


def check_terms(design: Design, selected: tm.Terms, aliases: Aliases, coverage: Coverage) -> None:
    """Give each suspect term the first warning that applies to it."""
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
    values = design.counted_values
    terms = np.setdiff1d(selected, reported)
    few = min(_HANDFUL, len(values) // _ROWS_PER_FEW)
    if not few or not terms.size:
        return reported
    # A value that most rows have is the median of a sample, which also clears nearly every term.
    columns = tm.columns_in(terms)
    sample = values[:: max(1, len(values) // _SAMPLED_ROWS)]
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
            Message(
                "The model has terms that rest on a handful of rows ({} at most), and may "
                "fit only those: {}. Merge rare levels, or fit with {guard=True}.",
                counts[thin].max(),
                listed(design.labels(terms[thin])),
            )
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


def find_aliases(design: Design, terms: tm.Terms) -> Aliases:
    """Pair each of these terms with every candidate that it is aliased with."""
    has_many_columns = design.encoding.hinges.any() or not isinstance(design.values, np.ndarray)
    if not terms.size or (has_many_columns and not design.amounts.is_thorough):
        return NO_ALIASES
    values = np.asarray(design.counted_values)
    low, high = values.min(axis=0), values.max(axis=0)
    origins = [(low + high) / 2]
    half = (high - low) / 2
    if design.candidates.count <= _MAX_FOR_ALL:
        origins += [np.zeros_like(low), values.mean(axis=0)]
    sample = values[:: 1 + len(values) // _FIRST_ROWS]
    found = [NO_ALIASES]
    for origin in origins:
        z = (sample - origin) / half
        pairs = _aliases_in(z, design.candidates, terms)
        if len(sample) < len(values):
            # What differs on some rows differs on all, so few terms are left for the rest.
            columns = term_columns(z, terms)
            flat = is_constant(columns.min(axis=0), columns.max(axis=0))
            if pairs.size or flat.any():
                unsure = np.union1d(pairs[:, 0], terms[flat])
                pairs = _aliases_in((values - origin) / half, design.candidates, unsure)
        if origin is origins[0]:
            # In observed data a square can match a pair by chance; in a design it does not.
            pairs = pairs[np.equal(*(tm.kind(pairs) == tm.SQUARE).T)]
        found.append(pairs)
    return np.unique(np.concatenate(found), axis=0)


def _aliases_in(z: Floats, candidates: Candidates, terms: tm.Terms) -> Aliases:
    """Give each column a key that no change of units alters, and compare those of equal keys."""
    directions = np.random.default_rng(0).standard_normal((2, len(z)))
    directions -= directions.mean(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        keys = _keys(z, directions, terms)
        if candidates.pairs is None and candidates.count * len(z) > _FEW_CELLS:
            is_coded = (np.abs(z - z.round()) <= _SAME_COLUMN).all(axis=0)
            paired = np.flatnonzero(is_coded | (candidates.count <= _MAX_FOR_ALL))
            near = np.unique(np.concatenate([terms, *_pairs_near(keys, z, directions, paired)]))
            near = near[(tm.kind(near) == tm.INTERACTION) & candidates.contain(near)]
            candidates = replace(candidates, pairs=near)
        others = candidates.all()
        pairs = _equal_keys(terms, keys, others, _keys(z, directions, others))
        if not pairs.size:
            return pairs
        pairs = pairs[~_is_parent(*pairs.T) & ~_is_parent(*pairs.T[::-1])]
        same = [_are_same(z, pairs[part]) for part in blocks(len(pairs), len(z), _BLOCK_CELLS)]
    return pairs[np.concatenate(same)] if same else NO_ALIASES


def _keys(z: Floats, directions: Floats, terms: tm.Terms) -> Floats:
    parts = blocks(len(terms), len(z), _BLOCK_CELLS)
    return np.concatenate([np.divide(*(directions @ term_columns(z, terms[p]))) for p in parts])


def _pairs_near(
    keys: Floats, z: Floats, directions: Floats, columns: NDArray[np.intp]
) -> Iterator[tm.Terms]:
    """Yield the pairs of these columns that may have one of the keys, building none of them."""
    bits = min(_MAX_BITS, 6 + 2 * len(columns).bit_length())

    def slots(values: Floats) -> NDArray[np.int64]:
        return (values.view(np.int64) >> (52 - bits)) & (2**bits - 1)

    wanted = np.zeros(2**bits, dtype=bool)
    near = slots(keys[np.isfinite(keys)])[:, None] + np.arange(-1, 2)
    wanted.put(near, True, mode="wrap")
    z = z[:, columns]
    for part in blocks(len(columns), len(columns), _BLOCK_CELLS):
        above, below = ((z[:, part].T * row) @ z[:, part.start :] for row in directions)
        left, right = np.divmod(np.flatnonzero(wanted.take(slots(above / below))), above.shape[1])
        yield tm.products(columns[part.start + left], columns[part.start + right])


def _equal_keys(terms: tm.Terms, keys: Floats, others: tm.Terms, other_keys: Floats) -> Aliases:
    order = np.argsort(other_keys)
    is_known = np.isfinite(keys)
    terms = terms[is_known]
    keys = keys[is_known]
    margin = _SAME_KEY * np.abs(keys)
    starts, stops = np.searchsorted(other_keys[order], [keys - margin, keys + margin])
    counts = stops - starts
    places = np.arange(counts.sum()) + (stops - counts.cumsum()).repeat(counts)
    pairs = np.column_stack([terms.repeat(counts), others[order[places]]])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def _is_parent(terms: tm.Terms, others: tm.Terms) -> NDArray[np.bool_]:
    """Tell where the other is the term's own parent, which heredity brings in anyway."""
    return np.any(others == tm.mains([tm.first(terms), tm.second(terms)]), axis=0)


def _are_same(z: Floats, pairs: Aliases) -> NDArray[np.bool_]:
    units = []
    for terms in pairs.T:
        columns = term_columns(z, terms)
        columns[:, is_constant(columns.min(axis=0), columns.max(axis=0))] = np.nan
        columns -= columns.mean(axis=0)
        units.append(columns / np.linalg.norm(columns, axis=0))
    signs = np.sign((units[0] * units[1]).sum(axis=0))
    return np.linalg.norm(units[0] - signs * units[1], axis=0) <= _SAME_COLUMN
