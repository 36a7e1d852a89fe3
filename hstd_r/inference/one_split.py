"""Select on one half of the rows, and test on the other."""

import bisect
from dataclasses import dataclass, replace

import numpy as np

from hstd_r.bridge.errors import RError
from hstd_r.cautions import collecting
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.frames import Floats
from hstd_r.design.polynomial import Polynomial
from hstd_r.inference.hypotheses import Hypothesis, hypotheses
from hstd_r.inference.resampling import Rows, Sample
from hstd_r.inputs.problem import Split
from hstd_r.model.unpenalised import Unpenalised, unpenalised


@dataclass(frozen=True)
class Test:
    """The testing half's one-sided p-value, and the size that the selecting half saw."""

    p_value: float
    weight: float
    has_partner: bool


def tests_of(sample: Sample, split: Split) -> dict[Hypothesis, Test] | Exception:
    """Test what the first half selects, or return why that cannot be done."""
    try:
        with collecting(quiet=True):
            return _tests(sample, *split)
    except (ValueError, RError) as error:
        return error


def _tests(sample: Sample, selecting: Rows, testing: Rows) -> dict[Hypothesis, Test]:
    polynomial, frame = sample.fit(selecting).read(sample.frame)
    if not polynomial.labels:
        return {}
    encoding, counted = polynomial.encoding, sample.outcome.weights_or_ones > 0
    values, testing = encoding.encode(frame), testing[counted[testing]]
    basis, coef = _about_the_mean(polynomial, values[counted])
    matrix, family, outcome = basis.matrix(values), sample.whole.family, sample.outcome
    sizes = np.abs(coef) * matrix[counted].std(axis=0)
    kept = _strongest(basis.terms, sizes, family.informative_rows(outcome.y[testing]) // 2)
    terms, coef, matrix = basis.terms[kept], coef[kept], matrix[:, kept]

    clusters = testing if sample.groups is None else sample.groups[testing]
    fit = unpenalised(matrix[testing], family, outcome.take(testing), clusters)
    floor = _model_errors(fit, outcome.weights_or_ones[testing].mean())
    fit = replace(fit, df=len(testing) - int((~fit.aliased).sum())).robust(clusters)
    is_main = tm.kind(terms) == tm.MAIN
    has_partner = np.isin(terms, tm.with_parents(terms[~is_main])) & is_main
    # Without its reference, a factor's levels are compared with another.
    references = {variable.name: variable.reference for variable in sample.whole.encoding.variables}
    moved = np.array([v.reference != references[v.name] for v in encoding.variables])
    moved = moved[encoding.sources[tm.first(terms)]] | moved[encoding.sources[tm.second(terms)]]
    tests = {}
    for hypothesis, own in hypotheses(encoding, terms).items():
        # A pair that these rows cannot estimate is left out, and does not hide its parents.
        ties = floor.ties[:, is_main[fit.aliased[1:]]] if is_main[own[0]] else floor.ties
        contrast = _contrast(replace(floor, ties=ties), 1 + np.array(own), coef[own])
        error = max(fit.errors(contrast)[0], floor.errors(contrast)[0])
        testable = error > 0 and (hypothesis.is_whole or not moved[own].any())
        p_value = float(fit.above(contrast @ fit.coef / error)[0]) if testable else 1.0
        weight = float((matrix[:, own] @ coef[own])[counted].std())
        tests[hypothesis] = Test(p_value, weight, bool(has_partner[own].any()))
    return tests


def _about_the_mean(polynomial: Polynomial, values: Floats) -> tuple[Basis, Floats]:
    """Write a polynomial, with every parent, in columns that are centred on all the rows."""
    centre, scale, old = values.mean(axis=0), values.std(axis=0), polynomial.basis
    terms, own = tm.with_parents(old.terms), polynomial.coef[:, 0]
    coef = np.zeros(len(terms))
    coef[np.isin(terms, old.terms)] = old.back_transform(own, np.zeros(()))[1]
    coef *= scale[tm.first(terms)] * scale[tm.second(terms)]
    # A central difference is a quadratic's exact slope.
    up, down = (old.predict(centre + np.diag(step), own, np.zeros(())) for step in (scale, -scale))
    coef[: len(centre)] = (up - down) / 2
    return Basis(terms, centre, scale, np.zeros(len(terms)), np.ones(len(terms)), True), coef


def _strongest(terms: tm.Terms, sizes: Floats, most: int) -> np.ndarray:
    """Mark the largest terms that, with their parents, the testing half has room for."""
    ranked = terms[np.argsort(-sizes, kind="stable")]
    count = bisect.bisect(
        range(len(terms)), most, key=lambda k: len(tm.with_parents(ranked[: k + 1]))
    )
    if not count:
        raise ValueError("the other half has too few rows, events or members of a class to test")
    return np.isin(terms, tm.with_parents(ranked[:count]))


def _model_errors(fit: Unpenalised, mean_weight: float) -> Unpenalised:
    """Return the least errors to believe: a sandwich collapses on rare levels and separation."""
    if np.isfinite(fit.df):
        return fit
    return replace(fit, covariance=fit.covariance * max(fit.dispersion or 0, min(1, mean_weight)))


def _contrast(fit: Unpenalised, own: Rows, expected: Floats) -> Floats:
    """Return the estimable sum of these coefficients that best shows the expected values."""
    directions, lengths, _ = np.linalg.svd(fit.ties[own])
    free = directions[:, np.count_nonzero(lengths > 1e-6) :]
    covariance = free.T @ fit.covariance[np.ix_(own, own)] @ free
    contrast = np.zeros((1, len(fit.coef)))
    contrast[0, own] = free @ np.linalg.pinv(covariance, hermitian=True) @ free.T @ expected
    return contrast
