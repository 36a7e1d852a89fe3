"""Every input that has an index is checked against every other."""

import numpy as np
import pytest

from hstd_r import HierarchicalFeatures, HierarchicalLasso, assess
from tests.support import example

X, Y = example(60)
SORTED = Y.sort_values()
ARRAY = X.to_numpy()
MIXED = {"a": X["a"], "b": X["b"].sort_values()}


def lasso(**settings):
    return HierarchicalLasso(lambdas=0.1, **settings)


@pytest.mark.parametrize(
    "call",
    [
        lambda: lasso().fit(dict(X.items()), SORTED),
        lambda: lasso().fit(MIXED, Y.to_numpy()),
        lambda: lasso().fit({"a": X["a"], "b": X["b"][1:]}, Y.to_numpy()),
        lambda: lasso().fit(ARRAY, Y, offset=SORTED),
        lambda: lasso().fit(ARRAY, Y, SORTED.abs()),
        lambda: lasso().fit(ARRAY, Y, groups=SORTED > 5),
        lambda: lasso(cv=SORTED.rank() % 3).fit(ARRAY, Y),
        lambda: lasso().fit(X, Y, validation=(dict(X.items()), SORTED)),
        lambda: lasso().fit(X[["a", "b"]], Y).predict(MIXED),
        lambda: lasso().fit(X, Y, offset=Y / 2).predict(dict(X.items()), offset=SORTED),
        lambda: lasso().fit(ARRAY, Y, offset=Y / 2).score(ARRAY, Y, offset=SORTED),
        lambda: lasso().fit(ARRAY, Y).refit(ARRAY, Y, errors="robust", groups=SORTED.round()),
        lambda: lasso().fit(ARRAY, Y).effects(ARRAY, by=SORTED > 5, sample_weight=Y.abs()),
        lambda: assess(lasso(), dict(X.items()), SORTED),
        lambda: HierarchicalFeatures().fit(MIXED),
    ],
)
def test_indexes_that_disagree_are_refused(call):
    with pytest.raises(ValueError, match="different indexes"):
        call()


def test_indexes_that_agree_are_taken():
    shuffled = lasso().fit(dict(X.loc[SORTED.index].items()), SORTED)
    np.testing.assert_allclose(shuffled.coef_, lasso().fit(X, Y).coef_)
