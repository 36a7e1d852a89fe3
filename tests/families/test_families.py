"""What each family knows: its deviance, its null model, and the responses that it refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from sklearn.metrics import mean_tweedie_deviance

from hstd_r import HierarchicalLasso
from hstd_r.families.base import Link, Outcome
from hstd_r.families.binomial import Binomial
from hstd_r.families.classes import Multinomial
from hstd_r.families.cox import Cox
from hstd_r.families.gaussian import Gaussian
from hstd_r.families.known import FAMILIES
from hstd_r.families.log_link import Gamma, NegativeBinomial, Poisson, Tweedie
from tests.support import example, r_data, response_for, rscript

seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
X, Y = example()
POSITIVE = np.exp(Y / 10)


@seeded
@given(seeds, st.sampled_from([0, 1, 1.2, 1.9, 2, 3]))
def test_tweedies_deviance_is_scikit_learns(rng, power):
    y, eta = rng.gamma(2, size=9), rng.normal(size=9)
    ours = Tweedie(power).mean_loss(Outcome(y), eta[:, None, None])
    assert ours[0] == pytest.approx(mean_tweedie_deviance(y, np.exp(eta), power=power))


@seeded
@given(seeds, st.sampled_from([Gaussian(), Poisson(), Gamma(), NegativeBinomial(2), Binomial()]))
def test_the_deviance_is_zero_at_y_and_least_at_the_null_intercept(rng, family):
    outcome = Outcome(rng.uniform(0.1, 0.9, 12), rng.uniform(0, 2, 12), rng.normal(size=12))
    exact = family.link(outcome.y) - outcome.offset
    assert family.mean_loss(outcome, exact[:, None, None])[0] == pytest.approx(0, abs=1e-12)
    nearby = family.null_intercept(outcome) + np.array([0, -0.01, 0.01])
    assert family.mean_loss(outcome, np.tile(nearby[:, None], (12, 1, 1))).argmin() == 0


@seeded
@given(seeds)
def test_cutting_a_row_in_two_leaves_the_partial_likelihood(rng):
    time, event, eta = (
        rng.integers(2, 9, 12),
        np.append(1, rng.integers(0, 2, 11)),
        rng.normal(size=12),
    )
    cut = rng.integers(1, time)
    halves = np.vstack([np.c_[0 * cut, cut, 0 * cut], np.c_[cut, time, event]]).astype(float)
    whole = Cox().mean_loss(Outcome(np.c_[time, event].astype(float)), eta[:, None, None])
    assert Cox().mean_loss(Outcome(halves), np.tile(eta, 2)[:, None, None]) == pytest.approx(whole)


@pytest.mark.parametrize(
    ("family", "args", "y", "message"),
    [
        ("gamma", None, POSITIVE.where(Y.index != 4, 0), "must be positive, but row 4.*tweedie"),
        ("tweedie", None, Y, "cannot be negative"),
        ("tweedie", {"power": 2.5}, POSITIVE.where(Y.index != 4, 0), "must be positive"),
        ("tweedie", {"power": 0.5}, POSITIVE, "0 or a number of at least 1"),
        ("negative_binomial", None, Y, "cannot be negative"),
        ("negative_binomial", {"theta": 0}, POSITIVE, "must be a positive number"),
        ("poisson", {"theta": 1}, POSITIVE, "family='poisson' takes none"),
        ("binomial", None, POSITIVE, "shares from 0 to 1.*trials as sample_weight"),
        ("binomial", None, np.where(Y > 3, "p", "q"), "HierarchicalLassoClassifier"),
        ("mgaussian", None, Y, "two or more responses"),
        ("mgaussian", None, np.c_[Y, 0 * Y], "y is constant"),
        ("cox", None, np.c_[POSITIVE, POSITIVE, Y > 3], "must come after the start"),
    ],
)
def test_an_impossible_response_is_refused(family, args, y, message):
    with pytest.raises(ValueError, match=message):
        HierarchicalLasso(family, family_args=args).fit(X, y)


def test_strata_are_coxs_and_are_not_forgotten():
    y, strata = response_for("cox", Y), np.where(X["b"] > 3, "p", "q")
    with pytest.raises(ValueError, match='Only family="cox" has strata'):
        HierarchicalLasso().fit(X, Y, strata=strata)
    model = HierarchicalLasso("cox", lambdas=0.2).fit(X, y, strata=strata)
    with pytest.raises(ValueError, match="fitted with strata"):
        model.predict_survival(X, 1)
    with pytest.raises(ValueError, match="among the fit's, 'p', 'q', but row 0 has r"):
        model.predict_survival(X, 1, strata="r")
    assert model.score(X, y, strata=strata) > 0.6


@pytest.mark.filterwarnings("ignore::hstd_r.RWarning")
def test_a_risk_set_of_weight_0_is_left_out(tmp_path):
    data = r_data("survival", "veteran")
    X, y, counted = data[["karno", "age"]], data[["time", "status"]], data["time"] < 500
    model = HierarchicalLasso("cox", lambdas=0.01, interactions=False, squares=False)
    without = model.fit(X[counted], y[counted], strata=data["celltype"][counted]).coef_
    given = {"sample_weight": 1.0 * counted, "strata": data["celltype"]}
    np.testing.assert_allclose(model.fit(X, y, **given).coef_, without, rtol=1e-5)
    model.set_params(lambdas=[0.1, 0.01], cv=3).fit(X, y, **given)
    assert rscript(model.export_r(X, y, tmp_path, **given)).endswith("agree.\n")


def test_counts_that_are_not_overdispersed_say_so():
    y = np.random.default_rng(0).binomial(10, 0.5 + Y / 100)
    with pytest.warns(UserWarning, match='no finite estimate.*family="poisson"'):
        HierarchicalLasso("negative_binomial", lambdas=0.1).fit(X, y)


@pytest.mark.parametrize("family", [*(kind() for kind in FAMILIES), Multinomial("one_versus_rest")])
def test_the_declared_link_is_that_of_the_mean(family):
    eta = np.array([[0.5, 1.0, 2.0]])
    means = {
        Link.IDENTITY: eta,
        Link.LOG: np.exp(eta),
        Link.LOGIT: special.expit(eta),
        Link.SOFTMAX: special.softmax(eta),
        Link.ONE_VERSUS_REST: special.expit(eta) / special.expit(eta).sum(),
    }
    np.testing.assert_allclose(family.mean(eta), means[family.link_kind])
