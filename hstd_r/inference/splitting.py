"""One split of the rows: select on one half, and test on the other."""

import bisect
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hstd_r.bridge.errors import RError
from hstd_r.design import terms as tm
from hstd_r.design.basis import Polynomial, term_columns
from hstd_r.design.encoding import LOG, Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.terms import column_label
from hstd_r.inference.resampling import Positions, Sample
from hstd_r.inputs.problem import Split
from hstd_r.messages import collecting
from hstd_r.postfit.refit import Unpenalised, unpenalised

_CLOSE = 0.7


@dataclass(frozen=True)
class Hypothesis:
    """That a term has no effect. A numeric predictor's logarithm and hinges count as it.

    Attributes
    ----------
    whole
        For a level's term, the hypothesis about its whole factor.
    """

    name: str
    kind: str
    whole: "Hypothesis | None" = None
    is_whole: bool = False


def hypotheses(encoding: Encoding, terms: tm.Terms) -> dict[Hypothesis, list[int]]:
    """Return the positions among the terms that each hypothesis is about."""
    variables = [encoding.variables[source] for source in encoding.sources]
    names = [column_label(variable.name) for variable in variables]
    own = [names[j] if form >= LOG else encoding.labels[j] for j, form in enumerate(encoding.forms)]
    found: dict[Hypothesis, list[int]] = {}
    for position, columns in enumerate(tm.to_lists(terms)):
        whole = None
        if any(len(variables[j].levels or ()) > 2 for j in columns):
            merged = [names[j] if variables[j].levels else own[j] for j in columns]
            whole = Hypothesis(*_written(merged), is_whole=True)
            found.setdefault(whole, []).append(position)
        term = Hypothesis(*_written([own[j] for j in columns]), whole)
        found.setdefault(term, []).append(position)
    return found


def _written(parts: list[str]) -> tuple[str, str]:
    if len(parts) == 1:
        return parts[0], tm.KIND_NAMES[tm.MAIN]
    if parts[0] == parts[1]:
        return f"{parts[0]}^2", tm.KIND_NAMES[tm.SQUARE]
    return ":".join(parts), tm.KIND_NAMES[tm.INTERACTION]


class Test(NamedTuple):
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


def _tests(sample: Sample, selecting: Positions, testing: Positions) -> dict[Hypothesis, Test]:
    polynomial = sample.fit(selecting).polynomial
    if not polynomial.labels:
        return {}
    encoding = polynomial.encoding
    counted = sample.outcome.weights_or_ones > 0
    values = encoding.encode(sample.frame)[counted]
    testing = testing[counted[testing]]
    outcome = sample.outcome.take(testing)
    family = sample.whole.family
    terms = tm.with_parents(polynomial.basis.terms)
    room = family.informative_rows(outcome.y) // 2
    matrix, coef = _about_the_mean(polynomial.compact, values[:, tm.columns_in(terms)])
    kept = _strongest(terms, np.abs(coef) * matrix.std(axis=0), room)
    terms = terms[kept]
    coef = coef[kept]
    matrix = matrix[:, kept]
    rivals, theirs = rivals_of(encoding, values, terms, min(room - len(terms), 2 * len(terms)))

    clusters = testing if sample.groups is None else sample.groups[testing]
    columns = np.hstack([matrix, theirs])[np.cumsum(counted)[testing] - 1]
    fit = unpenalised(columns, family, outcome, clusters)
    floor = _model_errors(fit, outcome.weights_or_ones.mean())
    fit = replace(fit, df=len(testing) - int((~fit.aliased).sum())).robust(clusters)
    is_main = tm.kind(terms) == tm.MAIN
    aliased = np.flatnonzero(fit.aliased[1:])
    has_partner = np.isin(terms, tm.with_parents(terms[~is_main])) & is_main
    renamed = _lacks_reference(encoding, sample.whole.encoding, terms)
    # A predictor's own hinge can be another term's rival, and must not explain it away.
    with_rivals = hypotheses(encoding, np.concatenate([terms, rivals]))
    expected = np.pad(coef, (0, len(rivals)))
    tests = {}
    for hypothesis, own in hypotheses(encoding, terms).items():
        # A pair that these rows cannot estimate is left out, and does not hide its parents.
        considered = is_main.sum() if is_main[own[0]] else len(terms)
        null_space = floor.null_space[:, aliased < considered]
        tested = np.array(with_rivals[hypothesis])
        contrast = _contrast(replace(floor, null_space=null_space), 1 + tested, expected[tested])
        error = max(fit.errors(contrast)[0], floor.errors(contrast)[0])
        testable = error > 0 and (hypothesis.is_whole or not renamed[own].any())
        p_value = float(fit.sf(contrast @ fit.coef / error)[0]) if testable else 1.0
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
    centre = values.mean(axis=0)
    scale = values.std(axis=0)
    old = polynomial.basis
    terms = tm.with_parents(old.terms)
    own = polynomial.coef[:, 0]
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


def _contrast(fit: Unpenalised, own: Positions, expected: Floats) -> Floats:
    """Return the estimable sum of these coefficients that best shows the expected values."""
    directions, lengths, _ = np.linalg.svd(fit.null_space[own])
    free = directions[:, np.count_nonzero(lengths > 1e-6) :]
    covariance = free.T @ fit.covariance[np.ix_(own, own)] @ free
    contrast = np.zeros((1, len(fit.coef)))
    contrast[0, own] = free @ np.linalg.pinv(covariance, hermitian=True) @ free.T @ expected
    return contrast


def rivals_of(
    encoding: Encoding, values: Floats, terms: tm.Terms, most: int
) -> tuple[tm.Terms, Floats]:
    """Return up to this many rivals, with their columns: terms with a close correlate swapped in.

    Without them in the refit, a selected term would get the credit for a rival's effect.
    """
    spread = values.std(axis=0)
    used = tm.columns_in(terms)
    z = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    closeness = np.abs(z[:, used].T @ z) / len(z)
    closeness[encoding.sources[used, None] == encoding.sources] = 0.0
    children = terms[tm.kind(terms) != tm.MAIN]
    rivals = tm.NONE
    left, right = tm.first(children), tm.second(children)
    close = np.argwhere(closeness >= _CLOSE)
    for position, other in close[np.argsort(-closeness[tuple(close.T)], kind="stable")]:
        partners = np.union1d(left[right == used[position]], right[left == used[position]])
        swapped = np.append(tm.products(other, partners), tm.mains(other))
        more = np.union1d(rivals, np.setdiff1d(swapped, terms))
        if len(more) > most:
            break
        rivals = more
    return rivals, term_columns(z, rivals)
