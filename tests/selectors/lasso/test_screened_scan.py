"""No pair slips past a scan: its bounds hold against gradients taken column by column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hstd_r.design import terms as tm
from hstd_r.design.design import build_design
from hstd_r.families.base import Outcome
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso.screened.optimality import Sample
from hstd_r.selectors.lasso.screened.scan import Scanner, Spreads, bounds
from tests.support_screened import shrink

ROWS = 80


def awkward_sample(seed, hierarchical):
    """Draw columns on which sums of powers cancel, with uneven weights, as a fold sees them."""
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=(ROWS, 12))
    positive = np.exp(normal[:, 11])
    columns = [
        *normal.T[:4],
        2000 + 5 * normal[:, 4],
        1.7e9 + 1e3 * normal[:, 5],
        1.7e9 + 1e3 * normal[:, 6],
        1e-30 * normal[:, 7],
        1e30 * np.exp(4 * normal[:, 8]),
        positive,
        (1 + 1e-5 * normal[:, 9]) / positive,
        3 / positive,
        *(1.0 * (np.arange(ROWS) // 2 == k) for k in range(4)),
        *(1.0 * (np.arange(ROWS) // 3 != k) for k in range(2, 4)),
        pd.Categorical(rng.choice(list("abcd"), ROWS)),
    ]
    frame = pd.DataFrame({f"x{j}": columns[k] for j, k in enumerate(rng.permutation(len(columns)))})
    weights = np.exp(2 * rng.normal(size=ROWS)) * (np.arange(ROWS) < 70)
    design = build_design(
        frame,
        named=True,
        hierarchical=hierarchical,
        scaling="mean_sd",
        shift=1e-4,
        interactions=True,
        squares=True,
        weights=weights,
    )
    problem = Problem(design, Gaussian(), Outcome(rng.normal(size=ROWS), weights))
    return Sample(problem, np.arange(2, ROWS))


def plain_gradients(sample, terms, residuals):
    weights = sample.weights.astype(np.longdouble)
    z = sample.z.astype(np.longdouble)
    columns = z[:, tm.first(terms)] * z[:, tm.second(terms)]
    varies = np.ptp(columns, axis=0) > 1e-14 * np.abs(columns).max(axis=0)
    columns = np.sqrt(weights)[:, None] * (columns - weights @ columns)
    lengths = np.where(varies, np.sqrt((columns**2).sum(axis=0)), np.inf)
    return (np.abs(columns.T @ residuals) / lengths[:, None]).astype(float)


@pytest.mark.parametrize("hierarchical", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_bounds_hold_and_are_tight(monkeypatch, seed, hierarchical):
    shrink(monkeypatch)
    sample = awkward_sample(seed, hierarchical)
    candidates = sample.problem.design.candidates
    pairs = candidates.all()[tm.kind(candidates.all()) == tm.INTERACTION]
    ends = np.random.default_rng(seed).normal(size=(ROWS - 2, 2))
    share = np.linspace(0, 1, 9)
    residuals = sample.residuals((ends @ [1 - share, share**2])[:, :, None])[:, :, 0]
    truth = plain_gradients(sample, pairs, residuals)
    assert_allclose(sample.gradients(pairs, residuals), truth, atol=1e-8)

    scanner = Scanner(Spreads(sample.z, sample.weights, candidates.groups), sample.weights)
    assert hierarchical or len(scanner.delicate) > 0
    assert len(scanner.delicate) < 12
    # A limit of 0 leaves no room for rounding, so that scan runs in double precision.
    for limit in (np.median(truth), 0.0):
        scans = [scanner.scan(residuals[:, k], limit, 20) for k in (0, 8)]
        for scan, k in zip(scans, (0, 8), strict=True):
            assert np.isin(scan.terms, pairs).all()
            assert len(np.unique(scan.terms)) == len(scan.terms) >= 20
            unlisted = ~np.isin(pairs, np.concatenate([scan.terms, scanner.delicate]))
            assert truth[unlisted, k].max() <= scan.bound <= 1.05 * np.sort(truth[:, k])[-20]
        unlisted &= ~np.isin(pairs, scans[0].terms)
        assert (truth[unlisted].max(axis=0) <= bounds(scans, residuals)).all()
