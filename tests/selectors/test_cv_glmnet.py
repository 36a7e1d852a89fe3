"""On a glmnet of another series, cv.glmnet itself tunes, with the same result."""

import pandas as pd
import pytest

from hstd_r.selectors import cv_glmnet, engines
from tests.support import example, response_for
from tests.support_estimators import fresh


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("gaussian", {"relax": True}),
        ("cox", {}),
        ("multinomial", {}),
        ("binomial", {"glmnet_args": {"nlambda": 9, "type.measure": "auc"}}),
    ],
)
def test_both_ways_of_tuning_agree(kind, settings, monkeypatch):
    X, y = example()
    model, y = fresh(kind).set_params(**settings), response_for(kind, y)
    path, coef = model.fit(X, y).path_, pd.DataFrame(model.coef_)
    monkeypatch.setattr(cv_glmnet, "_CHECKED_SERIES", "none")
    monkeypatch.delattr(engines, "Scoring")
    pd.testing.assert_frame_equal(model.fit(X, y).path_, path, rtol=1e-9)
    pd.testing.assert_frame_equal(pd.DataFrame(model.coef_), coef, rtol=1e-9)
