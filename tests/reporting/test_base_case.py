"""A reduced model's print, applied by hand, gives its predictions."""

import re

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.estimators.base import fitted_model

ROWS = 600


def by_hand(text, row):
    """Work out a linear predictor from nothing but the print."""
    words = " ".join(text.split())
    row = dict(row)
    for name, *rule in re.findall(r"(\w+) to \[(\S+), (\S+)\] \((\S+) if missing", words):
        low, high, fill = map(float, rule)
        row[name] = np.clip(fill if np.isnan(row[name]) else row[name], low, high)
    unseen = words.partition("An unseen level counts as")[2].partition(".")[0]
    for name, level in re.findall(r"(\w+) = (\w+)", unseen):
        row[name] = level if row[name] == "new" else row[name]
    total = 0.0
    for line in text.partition("\nterm ")[2].partition("\n\n")[0].splitlines()[1:]:
        term, coef = line.replace("(Base case)", "1").split()[:2]
        term = re.sub(r"(\w+)\[(\w+)\]", r"(\1=='\2')", term).replace(":", "*").replace("^", "**")
        total += float(coef) * eval(term, {"log": np.log}, row)
    return total


def people():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.uniform(20, 80, ROWS).round(),
            "dose": rng.lognormal(2, 0.8, ROWS),
            "sex": rng.choice(["F", "M"], ROWS, p=[0.3, 0.7]),
            "site": rng.choice(list("abc"), ROWS),
        }
    )
    eta = abs(X.age - 45) / 20 + np.log(X.dose / 7) * (0.3 + 0.6 * (X.sex == "F"))
    return X, (eta + 0.7 * (X.site == "b") - 0.8 * (X.sex == "F") - 0.5).to_numpy(), rng


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "cox"])
def test_the_print_alone_gives_the_prediction(family):
    X, eta, rng = people()
    y = {
        "gaussian": eta + rng.normal(0, 0.3, ROWS),
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": rng.random(ROWS) < 1 / (1 + np.exp(-2 * eta)),
        "cox": pd.DataFrame({"time": rng.exponential(np.exp(-eta)), "status": 1}),
    }[family]
    model = (
        HierarchicalLassoClassifier() if family == "binomial" else HierarchicalLasso(family=family)
    )
    text = str(model.set_params(guard=True, max_terms=8, cv=3).fit(X, y))
    new = X.head(40).copy()
    new.loc[0, ["age", "dose"]] = 200.0, np.nan
    new.loc[1, ["sex", "site"]] = "new"
    wanted = fitted_model(model).linear_predictor(new)
    assert [by_hand(text, row) for _, row in new.iterrows()] == pytest.approx(wanted, abs=3e-3)
    assert "sex = M" in text and "An unseen level counts as the base." in text
    assert len(text.rpartition("\n\n")[2].splitlines()) <= 3
    [(coef, ratio)] = re.findall(r"\nsex\[F\] +(\S+) *(\S*)", text)
    assert float(coef) < 0
    if family != "gaussian":
        assert float(ratio) == pytest.approx(np.exp(float(coef)), abs=1e-3)
    assert all(part in model._repr_html_() for part in ("Base case: ", "sex[F]", coef, ratio))


def test_an_unseen_level_of_two_counts_as_the_print_says():
    X, eta, _ = people()
    model = HierarchicalLasso(guard=True, max_terms=8, cv=3, reference={"sex": "F", "age": 31})
    text = str(model.fit(X, eta))
    assert "age = 31" in text and "counts as sex = M" in text and "\nsex[M] " in text
    row = X.head(1).assign(sex="new")
    assert by_hand(text, row.iloc[0]) == pytest.approx(model.predict(row)[0], abs=3e-3)


def test_latitude_by_longitude_does_not_cancel():
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"lat": rng.uniform(47.2, 47.8, ROWS), "lon": rng.uniform(-122.5, -122, ROWS)})
    y = 6e5 + 4e6 * (X.lat - 47.4) * (X.lon + 122.3) + rng.normal(0, 2e4, ROWS)
    for guard in (True, False):
        model = HierarchicalLasso(guard=guard, max_terms=5, cv=3).fit(X, y)
        found = [by_hand(str(model), row) for _, row in X.head(20).iterrows()]
        assert found == pytest.approx(model.predict(X.head(20)), rel=1e-3)


def test_a_kept_number_is_not_read_apart_from_its_curve():
    X, _, rng = people()
    y = np.log(X.dose) + rng.normal(0, 0.1, ROWS)
    text = str(HierarchicalLasso(guard=True, max_terms=4, keep=["dose"], cv=3).fit(X, y))
    assert re.search(r"\n\(dose-\d+\) .* part of one curve", text)


def test_the_cuts_of_a_timestamp_are_told_apart():
    rng = np.random.default_rng(2)
    since = rng.uniform(0, 3.6e6, ROWS).round()
    X = pd.DataFrame({"t": 1.7e12 + since, "x": rng.normal(size=ROWS)})
    y = since.clip(1e6, 2.5e6) / 1e6 + rng.normal(0, 0.05, ROWS)
    text = str(HierarchicalLasso(guard=True, max_terms=3, cv=3).fit(X, y))
    cuts = re.findall(r"to (\d{13}): ", " ".join(text.split()))
    cuts = [cuts[0], cuts[-1]]
    assert np.array(cuts, float) - 1.7e12 == pytest.approx([1e6, 2.5e6], abs=2.5e5)
