"""Select on one half of the rows, and test on the other."""

import bisect
from dataclasses import dataclass, replace

import numpy as np

from hstd_r.bridge.errors import RError
from hstd_r.cautions import collecting
from hstd_r.design import terms as tm
from hstd_r.design.basis import term_columns
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.polynomial import Polynomial
from hstd_r.inference.hypotheses import Hypothesis, hypotheses
from hstd_r.inference.resampling import Rows, Sample
from hstd_r.inference.rivals import rivals_of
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
    polynomial = sample.fit(selecting).polynomial
    if not polynomial.labels:
        return {}
    encoding, counted = polynomial.encoding, sample.outcome.weights_or_ones > 0
    values, testing = encoding.encode(sample.frame)[counted], testing[counted[testing]]
    outcome, family = sample.outcome.take(testing), sample.whole.family
    terms, room = tm.with_parents(polynomial.basis.terms), family.informative_rows(outcome.y) // 2
    matrix, coef = _about_the_mean(polynomial.compact, values[:, tm.columns_in(terms)])
    kept = _strongest(terms, np.abs(coef) * matrix.std(axis=0), room)
    terms, coef, matrix = terms[kept], coef[kept], matrix[:, kept]
    rivals, theirs = rivals_of(encoding, values, terms, min(room - len(terms), 2 * len(terms)))

    clusters = testing if sample.groups is None else sample.groups[testing]
    columns = np.hstack([matrix, theirs])[np.cumsum(counted)[testing] - 1]
    fit = unpenalised(columns, family, outcome, clusters)
    floor = _model_errors(fit, outcome.weights_or_ones.mean())
    fit = replace(fit, df=len(testing) - int((~fit.aliased).sum())).robust(clusters)
    is_main, aliased = tm.kind(terms) == tm.MAIN, np.flatnonzero(fit.aliased[1:])
    has_partner = np.isin(terms, tm.with_parents(terms[~is_main])) & is_main
    renamed = _lacks_reference(encoding, sample.whole.encoding, terms)
    # A number's own hinge can be another term's rival, and must not explain the number away.
    with_rivals = hypotheses(encoding, np.concatenate([terms, rivals]))
    expected, tests = np.pad(coef, (0, len(rivals))), {}
    for hypothesis, own in hypotheses(encoding, terms).items():
        # A pair that these rows cannot estimate is left out, and does not hide its parents.
        ties = floor.ties[:, aliased < (is_main.sum() if is_main[own[0]] else len(terms))]
        tested = np.array(with_rivals[hypothesis])
        contrast = _contrast(replace(floor, ties=ties), 1 + tested, expected[tested])
        error = max(fit.errors(contrast)[0], floor.errors(contrast)[0])
        testable = error > 0 and (hypothesis.is_whole or not renamed[own].any())
        p_value = float(fit.above(contrast @ fit.coef / error)[0]) if testable else 1.0
        weight = float((matrix[:, own] @ coef[own]).std())
        tests[hypothesis] = Test(p_value, weight, bool(has_partner[own].any()))
    return tests


def _lacks_reference(half: Encoding, whole: Encoding, terms: tm.Terms) -> np.ndarray:
    """Mark the terms of factors whose levels the half compares with another reference."""
    pairs = zip(half.variables, whole.variables, strict=True)
    moved = np.array([ours.reference != theirs.reference for ours, theirs in pairs])[half.sources]
    return moved[tm.first(terms)] | moved[tm.second(terms)]


def _about_the_mean(polynomial: Polynomial, values: Floats) -> tuple[Floats, Floats]:
    """Return a compact polynomial's columns and coefficients, centred and with every parent."""
    centre, scale, old = values.mean(axis=0), values.std(axis=0), polynomial.basis
    terms, own = tm.with_parents(old.terms), polynomial.coef[:, 0]
    coef = np.zeros(len(terms))
    coef[np.isin(terms, old.terms)] = old.back_transform(own, np.zeros(()))[1]
    coef *= scale[tm.first(terms)] * scale[tm.second(terms)]
    # A central difference is a quadratic's exact slope.
    up, down = (old.predict(centre + np.diag(step), own, np.zeros(())) for step in (scale, -scale))
    coef[: len(centre)] = (up - down) / 2
    return term_columns((values - centre) / scale, terms), coef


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
