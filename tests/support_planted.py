"""From a seed, a table with one overwhelming effect; and whether a guarded fit gives it back.

An effect's *gain* is the rise in deviance, in units of the dispersion, when it is left out of the
true model, and the intercept and the straight effects of its parents are refitted. Weights are
scaled to sum to the effective rows, (sum w)² / sum w².

An effect is *overwhelming* if it rests on 20 effective rows, with 10 events for classes and Cox,
and gains 200, with at least 100 on those rows. It is *lost* if, on those rows, the fit makes less
than half of that gain. Only `fit` and `recovered` touch the package.
"""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, softmax

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier

# A seed takes these in turn. Their lengths are coprime, so 66 seeds in a row try every combination.
FAMILIES = (
    "gaussian", "two classes", "three classes", "binomial", "poisson", "negative_binomial",
    "gamma", "tweedie", "cox", "cox in strata", "mgaussian",
)  # fmt: skip
KINDS = ("level", "flag", "spike", "step", "flag x number", "flag x flag")
ROWS, EVENTS, GAIN = 20, 10, 200
THETA, SHAPE = 3, 2  # Of the negative binomial and the gamma. Tweedie has power 1.5, dispersion 1.
WIDTHS = {"two classes": 2, "three classes": 3, "mgaussian": 2}


@dataclass
class Case:
    family: str
    X: pd.DataFrame
    names: list  # The variables of the effect.
    term: np.ndarray  # At most 1 in size, and 0 outside the affected rows.
    weights: np.ndarray
    trials: np.ndarray
    strata: np.ndarray
    base: np.ndarray  # The linear predictors, rows × responses, without the effect.
    max_terms: int | None
    words: str
    y: np.ndarray = None
    without: np.ndarray = None  # Each row's deviance, with the effect left out
    true: np.ndarray = None  # and under the truth.

    def take(self, rows):
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, X=self.X.iloc[rows].reset_index(drop=True), **arrays)


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def draw_table(rng, family, kind, rows):
    n = round(log_uniform(rng, *rows))
    count = round(log_uniform(rng, ROWS, n / 3))
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "noise", "x"])
    X["site"] = rng.choice(["east", "north", "south", "west"], n)
    hit = rng.permutation(n) < count
    if kind == "level":
        X.loc[hit, "site"] = "moon"
        names, term = ["site"], hit
    elif kind == "flag":
        X["flag"] = hit.astype(int)
        names, term = ["flag"], hit
    elif kind == "spike":
        X["amount"] = hit * rng.uniform(100, 5000, n)
        names, term = ["amount"], X["amount"]
    elif kind == "step":
        names, term = ["x"], (rng.choice([-1, 1]) * X["x"]).rank() <= count
    elif kind == "flag x number":
        X["flag"] = hit.astype(int)
        names, term = ["flag", "x"], hit * X["x"]
    else:
        share = np.sqrt(count / n)  # The flags are about independent, and meet in `count` rows.
        alone, u = share / (1 + share), rng.random(n)
        X["flag"], X["other"] = (hit | (u < alone)).astype(int), (hit | (u > 1 - alone)).astype(int)
        names, term = ["flag", "other"], hit
    term = np.asarray(term, float)

    weighting = rng.choice(["no", "skewed", "some zero"])
    weights = {"no": np.ones(n), "skewed": rng.lognormal(size=n), "some zero": rng.random(n) > 0.3}
    weights = weights[weighting].astype(float)
    weights *= weights.sum() / (weights @ weights)
    trials = rng.integers(1, 20, n) if family == "binomial" else np.ones(n)
    strata = rng.integers(3, size=n) if family == "cox in strata" else np.zeros(n, int)

    base = np.zeros((n, WIDTHS.get(family, 1)))
    base[:, -1] = 0.5 * X["a"] + rng.choice([0, -0.3]) * X["b"] + 0.7 * strata
    # Events may be rare, though about 60 are expected.
    base[:, -1] -= rng.uniform(0, np.log(n / 60) if "classes" in family else 1.5)
    if family in ("three classes", "mgaussian"):
        base[:, -2] = -0.5 * X["a"]
    max_terms = int(rng.integers(8, 51)) if rng.random() < 0.5 else None
    words = f"{family}, {kind} on {count} of {n} rows, {weighting} weights, max_terms={max_terms}"
    term = term / abs(term).max()
    return Case(family, X, names, term, weights, trials, strata, base, max_terms, words)


def draw_response(rng, case, eta):
    if "classes" in case.family:
        return (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    if case.family == "mgaussian":
        return rng.normal(eta)
    eta = eta[:, 0]
    if case.family == "gaussian":
        return rng.normal(eta)
    if case.family == "binomial":
        return rng.binomial(case.trials, expit(eta)) / case.trials
    mean = np.exp(eta)
    if case.family == "poisson":
        return rng.poisson(mean)
    if case.family == "negative_binomial":
        return rng.poisson(rng.gamma(THETA, mean / THETA))
    if case.family == "gamma":
        return rng.gamma(SHAPE, mean / SHAPE)
    if case.family == "tweedie":
        return rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2)
    death, censoring = rng.exponential(1 / mean), rng.exponential(2, len(mean))
    return np.column_stack([np.minimum(death, censoring), death <= censoring])


def half_deviance(case, eta):
    """Each row's loss, up to a constant and without its weight, and its derivative in `eta`."""
    y, family = case.y, case.family
    if "classes" in family:
        seen = np.eye(eta.shape[1])[y]
        return -(seen * log_softmax(eta, axis=1)).sum(axis=1), softmax(eta, axis=1) - seen
    if "gaussian" in family:
        error = eta - y.reshape(eta.shape)
        return (error**2).sum(axis=1) / 2, error
    eta = eta[:, 0].clip(-100, 100)
    mean = np.exp(eta)
    if family == "binomial":
        loss, slope = case.trials * (np.log1p(mean) - y * eta), case.trials * (expit(eta) - y)
    elif family == "poisson":
        loss, slope = mean - y * eta, mean - y
    elif family == "negative_binomial":
        loss = (y + THETA) * np.log(mean + THETA) - y * eta
        slope = THETA * (mean - y) / (mean + THETA)
    elif family == "gamma":
        loss, slope = SHAPE * (y / mean + eta), SHAPE * (1 - y / mean)
    elif family == "tweedie":
        loss, slope = 2 * (mean + y) / np.sqrt(mean), (mean - y) / np.sqrt(mean)
    else:  # The partial likelihood, shared out among the rows by Breslow's baseline hazard.
        loss, slope = np.zeros((2, len(y)))
        for stratum in np.unique(case.strata):
            rows = np.flatnonzero((case.strata == stratum) & (case.weights > 0))
            rows = rows[np.argsort(y[rows, 0])]
            w, event, risk = case.weights[rows], y[rows, 1], mean[rows]
            at_risk = np.cumsum((w * risk)[::-1])[::-1]
            expected = risk * np.cumsum(w * event / at_risk)
            loss[rows] = expected - event * np.log(risk / at_risk)
            slope[rows] = expected - event
    return loss, slope[:, None]


def deviance(case, eta):
    return 2 * case.weights * half_deviance(case, eta)[0]


def left_out(case):
    """The true linear predictors without the effect, with the intercept and parents refitted."""
    parents = case.X[case.names] if len(case.names) == 2 or case.names == ["x"] else case.X[[]]
    basis = np.linalg.qr(np.column_stack([np.ones(len(parents)), parents]))[0]
    basis *= np.sqrt(len(basis))

    def predictors(coef):
        return case.base + basis @ coef.reshape(basis.shape[1], -1)

    def objective(coef):
        loss, slope = half_deviance(case, predictors(coef))
        return case.weights @ loss, ((basis.T * case.weights) @ slope).ravel()

    start = np.zeros(basis.shape[1] * case.base.shape[1])
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-12})
    return predictors(found.x)


def plant(rng, case):
    """Enlarge the effect until it gains 1 to 5 times the least; say whether it is overwhelming."""
    hit = (case.term != 0) & (case.weights > 0)
    w = case.weights[hit]
    if hit.sum() < ROWS or w.sum() ** 2 / (w @ w) < ROWS - 1e-9:
        return False
    aim, size = log_uniform(rng, 1, 5), 0.1
    largest = 100 if "gaussian" in case.family else 20 if "classes" in case.family else 10
    while True:
        eta = case.base.copy()
        eta[:, -1] += size * case.term
        case.y = draw_response(rng, case, eta)
        case.true, case.without = deviance(case, eta), deviance(case, left_out(case))
        gain = case.without - case.true
        strength = min(gain.sum(), 2 * gain[hit].sum()) / GAIN
        if strength >= aim or size == largest:
            break
        size = min(largest, size * np.clip(np.sqrt(aim / max(strength, 1e-9)), 1.2, 2))
    case.words += f", size {size:.2g}, gain {gain.sum():.0f}"
    if "classes" in case.family and (case.y[hit] == eta.shape[1] - 1).sum() < EVENTS:
        return False
    if "cox" in case.family and case.y[hit, 1].sum() < EVENTS:
        return False
    return strength >= 1


def remove_effect(rng, case):
    """Redraw the response with no planted effect, and a Gaussian one often with awkward noise."""
    case.y, case.true, case.without = draw_response(rng, case, case.base), None, None
    case.words = case.words.partition(", size")[0] + ", no effect"
    if "gaussian" in case.family:
        noise, shape = rng.choice(["normal", "heavy-tailed", "heteroscedastic"]), case.base.shape
        errors = rng.standard_t(3, shape) if noise == "heavy-tailed" else rng.normal(size=shape)
        if noise == "heteroscedastic":
            errors *= np.exp(case.X[["a"]].to_numpy() / 2) * (1 + 2 * (case.term != 0))[:, None]
        case.y = (case.base + errors).reshape(case.y.shape)
        case.words += f", {noise} noise"


def arrange(rng, case):
    n, hit = len(case.term), case.term != 0
    order = rng.choice(["shuffled", "sorted by y", "affected first", "affected last", "periodic"])
    periodic = np.zeros(n, bool)
    period = n // hit.sum()
    periodic[rng.integers(period) + period * np.arange(hit.sum())] = True
    keys = {"sorted by y": case.y.reshape(n, -1)[:, 0], "affected first": ~hit, "shuffled": hit < 0}
    rows = np.argsort(keys.get(order, hit), kind="stable")
    if order == "periodic":
        rows[np.argsort(periodic, kind="stable")] = rows.copy()
    case.words += f", {order}"
    return case.take(rows)


def make_case(seed, rows=(300, 300_000), planted=True):
    """The case of a seed and a range of rows; unless `planted`, the same table with no effect."""
    rng = np.random.default_rng(seed)
    for _ in range(200):
        case = draw_table(rng, FAMILIES[seed % len(FAMILIES)], KINDS[seed % len(KINDS)], rows)
        if plant(rng, case):
            if not planted:
                remove_effect(rng, case)
            return arrange(rng, case)
    raise ValueError(f"Seed {seed} has no overwhelming effect in {rows} rows.")


def fit(case):
    """Return the guarded lasso, and those of its warnings that name a variable of the effect."""
    options = {"guard": True, "max_terms": case.max_terms}
    if "classes" in case.family:
        model = HierarchicalLassoClassifier(**options)
    else:
        model = HierarchicalLasso(family=case.family.split()[0], **options)
    weights = case.weights * case.trials
    strata = case.strata if case.strata.any() else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(case.X, case.y, None if (weights == 1).all() else weights, strata=strata)
    named = re.compile(rf"\b({'|'.join(case.names)})\b")
    return model, [str(w.message) for w in caught if named.search(str(w.message))]


def recovered(case, model):
    """The share of the effect's gain on the affected rows that the model makes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        eta = (model.predict_proba if "classes" in case.family else model.predict)(case.X)
    eta = np.asarray(eta, float).reshape(case.base.shape)
    if case.family == "binomial":
        eta = np.log(eta.clip(1e-300)) - np.log((1 - eta).clip(1e-16))
    elif "gaussian" not in case.family and "cox" not in case.family:
        eta = np.log(eta.clip(1e-300))
    hit = case.term != 0
    return (case.without - deviance(case, eta))[hit].sum() / (case.without - case.true)[hit].sum()


def judge(case):
    """Fit the case. Return "found", "lost" or "warned" (lost, but by name), and a description."""
    model, named = fit(case)
    share = recovered(case, model)
    verdict = "found" if share >= 0.5 else "warned" if named else "lost"
    return verdict, f"{case.words}: recovered {share:.0%}"
