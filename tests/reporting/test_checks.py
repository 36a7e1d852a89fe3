"""The calibration plot, and a report's checks on the rows that it is given."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hstd_r import HierarchicalLasso


def rows(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.normal(size=400), "zone": rng.choice(["<b>", "u", "v"], 400)})
    return X, X["a"] + rng.normal(size=400)


@pytest.fixture(scope="module")
def model():
    return HierarchicalLasso(lambdas=0.01).fit(*rows(0))


@pytest.mark.parametrize("by", ["prediction", "zone"])
def test_the_plot_draws_the_table(model, by):
    table = model.evaluate(*rows(1), by=by)
    ax = model.plot_calibration(*rows(1), by=by, ax=Figure().add_subplot())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), table["actual"])
    expected = ax.lines[0].get_xdata() if by == "prediction" else ax.lines[1].get_ydata()
    np.testing.assert_allclose(expected, table["expected"])
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])


def test_a_report_names_where_the_model_is_off(model, tmp_path):
    X, y = rows(1)
    y = y + (X["zone"] == "<b>") - (X["zone"] == "u") / 2
    model.report(tmp_path / "page.html", X[:350], y[:350])
    page = (tmp_path / "page.html").read_text()
    assert "350 rows, which are not the training rows" in page
    assert "furthest off on zone (at &lt;b&gt;: actual" in page
    assert f"error is {np.sqrt(np.mean((y - model.predict(X))[:350] ** 2)):.2f} (" in page


@pytest.mark.filterwarnings("error")
def test_a_report_on_the_training_rows_says_so(model, tmp_path):
    model.report(tmp_path / "page.html", *rows(0))
    page = (tmp_path / "page.html").read_text()
    assert "400 rows, which are the training rows. They flatter" in page
    assert "off on none" in page


def test_checks_that_ignore_the_groups_of_the_fit_say_so(tmp_path):
    model = HierarchicalLasso(cv=3).fit(*rows(0), groups=np.arange(400) // 4)
    with pytest.warns(UserWarning, match="fitted with groups.*too narrow"):
        model.evaluate(*rows(1))
    model.report(tmp_path / "page.html", *rows(1))
    assert "so they may be too sure" in (tmp_path / "page.html").read_text()
