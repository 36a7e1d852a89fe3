"""The means and covariances of terms over the training rows, which stand in for those rows.

Here a column is taken less its training mean and over its training range, and a term is a product
of such columns. Nothing depends on a coefficient, so they serve every model on a path.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.basis import term_columns
from hstd_r.design.design import Design
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks

Positions = NDArray[np.intp]

_BLOCK_CELLS = 2**16
# Covariances take about this many products; a long table is sampled, down to `_MIN_ROWS`.
_WORK = 2**21
_MIN_ROWS = 4000
# A model file has room for so many covariances, and so many more for each term.
_ROOM = 6000
_ROOM_A_TERM = 3
# BLAS multiplies all pairs of columns about this much faster than NumPy does chosen ones.
_BLAS_GAIN = 30


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted, if the rows were. A *part* is the terms of one variable, or of one pair of them.

    Attributes
    ----------
    terms, means
        The terms, with their parents, and the mean of each over all the rows.
    covariances
        Of the terms within each part, as `covariance_pairs` lists them. Seven digits will do.
    largest
        The most terms that a part with covariances has.
    """

    terms: tm.Terms
    means: Floats
    covariances: NDArray[np.float32]
    largest: int

    @classmethod
    def of(cls, design: Design, terms: tm.Terms, centre: Floats) -> "Moments":
        """Look at the rows, given the mean of each encoded column."""
        terms = tm.with_parents(terms)
        used = tm.columns_in(terms)
        local = tm.renumbered(terms)
        centre = centre[used]
        span = spans(design.ranges)[used]
        count = len(design.values)
        weights = np.ones(count) if design.weights is None else design.weights

        sums = np.zeros(len(terms))
        for rows in blocks(count, min(len(used), 16), _BLOCK_CELLS):
            sums += _product_sums((design.values[rows, used] - centre) / span, local, weights[rows])

        largest = _largest_part(design.encoding, terms)
        left, right = covariance_pairs(design.encoding, terms, largest)
        sample = np.flatnonzero(weights)
        if len(sample) > (most := max(_MIN_ROWS, _WORK // max(len(left), 16))):
            sample = np.sort(np.random.default_rng(0).choice(sample, most, False))
        centred = np.asfortranarray((design.values[np.ix_(sample, used)] - centre) / span)
        shares = weights[sample] / weights[sample].sum()
        covariances = np.empty(len(left), np.float32)
        for block in blocks(len(left), len(sample), _BLOCK_CELLS):
            one = term_columns(centred, local[left[block]])
            other = term_columns(centred, local[right[block]])
            covariances[block] = shares @ (one * other) - (shares @ one) * (shares @ other)
        return cls(terms, sums / weights.sum(), covariances, largest)

    def variances(self, encoding: Encoding, terms: tm.Terms, coef: Floats) -> Floats:
        """Return parts × outputs for a polynomial in some of the terms; NaN where not known."""
        at = np.searchsorted(self.terms, terms)
        spread = np.zeros((len(self.terms), coef.shape[1]))
        spread[at] = coef
        left, right = covariance_pairs(encoding, self.terms, self.largest)
        both_ways = np.where(left == right, 1.0, 2.0) * self.covariances
        pairs, part = parts_of(encoding, self.terms)
        found = np.full((len(pairs), coef.shape[1]), np.nan)
        found[part[left]] = 0.0
        np.add.at(found, part[left], both_ways[:, None] * spread[left] * spread[right])
        return np.maximum(found[np.unique(part[at])], 0.0)


def spans(ranges: Floats) -> Floats:
    """Return the length of each column's training range."""
    return np.where(ranges[2] > ranges[0], ranges[2] - ranges[0], 1.0)


def parts_of(encoding: Encoding, terms: tm.Terms) -> tuple[Positions, Positions]:
    """Return each part's two variables, which are one for its own part, and each term's part."""
    count = len(encoding.variables)
    keys = encoding.sources[tm.first(terms)] * count + encoding.sources[tm.second(terms)]
    keys, part = np.unique(keys, return_inverse=True)
    return np.column_stack(np.divmod(keys, count)), part


def covariance_pairs(
    encoding: Encoding, terms: tm.Terms, largest: int
) -> tuple[Positions, Positions]:
    """Pair each term with itself and the later ones of its part, part by part."""
    part, sizes = _sizes(encoding, terms)
    order = np.argsort(part, kind="stable")
    order = order[(sizes[part[order]] > 0) & (sizes[part[order]] <= largest)]
    own = np.arange(len(order))
    counts = np.searchsorted(part[order], part[order], side="right") - own
    left = own.repeat(counts)
    steps = np.arange(len(left)) - (counts.cumsum() - counts).repeat(counts)
    return order[left], order[left + steps]


def _sizes(encoding: Encoding, terms: tm.Terms) -> tuple[Positions, Positions]:
    """Count each part's terms, but not a factor's own: those follow from its levels' shares."""
    pairs, part = parts_of(encoding, terms)
    is_factor = (pairs[:, 0] == pairs[:, 1]) & encoding.is_factor[pairs[:, 0]]
    return part, np.where(is_factor, 0, np.bincount(part, minlength=len(pairs)))


def _largest_part(encoding: Encoding, terms: tm.Terms) -> int:
    sizes, counts = np.unique(_sizes(encoding, terms)[1], return_counts=True)
    needed = np.cumsum(counts * sizes * (sizes + 1) // 2)
    return int(sizes[needed <= _ROOM + _ROOM_A_TERM * len(terms)].max(initial=0))


def _product_sums(centred: Floats, terms: tm.Terms, weights: Floats) -> Floats:
    """Sum each product over some rows. A centred main effect has the mean 0, and gets that."""
    is_product = tm.kind(terms) != tm.MAIN
    products = terms[is_product]
    sums = np.zeros(len(terms))
    if centred.shape[1] ** 2 <= _BLAS_GAIN * len(products):
        gram = (centred.T * weights) @ centred
        sums[is_product] = gram[tm.first(products), tm.second(products)]
    else:
        sums[is_product] = weights @ term_columns(centred, products)
    return sums
