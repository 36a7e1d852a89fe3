"""Measure guard=True on raw public tables, against main effects and gradient boosting."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn import ensemble, linear_model, metrics
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.guard_tables import FIRST, SECOND, THIRD, Split, Table
from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier

LISTS = {"first": FIRST, "second": SECOND, "third": THIRD}
# A fitted model, the test rows as it takes them, and its number of terms.
Fitted = tuple[Any, pd.DataFrame, float]


def main_effects(split: Split, classes: bool) -> Fitted:
    """Fit scikit-learn's lasso on imputed, one-hot and scaled columns."""
    columns = make_column_transformer(
        (
            SimpleImputer(strategy="median", add_indicator=True),
            make_column_selector(dtype_include="number"),
        ),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    lasso = linear_model.LassoCV()
    if classes:
        # The default Cs reach 10,000, where one fit takes minutes and would flatter our time.
        lasso = linear_model.LogisticRegressionCV(
            Cs=np.logspace(-3, 0.5, 10),
            penalty="l1",
            solver="liblinear",
            scoring="neg_log_loss",
            random_state=0,
        )
    model = make_pipeline(columns, StandardScaler(), lasso).fit(split.X, split.y)
    return model, split.X_test, np.count_nonzero(lasso.coef_)


def boosting(split: Split, classes: bool) -> Fitted:
    """Fit gradient boosting, with text columns as categories."""
    text = dict.fromkeys(split.X.select_dtypes(exclude="number"), "category")
    kind = (
        ensemble.HistGradientBoostingClassifier
        if classes
        else ensemble.HistGradientBoostingRegressor
    )
    model = kind(learning_rate=0.05, max_iter=200, max_depth=4, min_samples_leaf=10)
    return model.fit(split.X.astype(text), split.y), split.X_test.astype(text), np.nan


def guard(split: Split, classes: bool) -> Fitted:
    """Fit the guarded lasso with its defaults."""
    kind = HierarchicalLassoClassifier if classes else HierarchicalLasso
    model = kind(guard=True).fit(split.X, split.y)
    return model, split.X_test, len(model.coef_)


METHODS = {"Main effects": main_effects, "Gradient boosting": boosting, "The guard": guard}


def measure(method: Callable[[Split, bool], Fitted], table: Table) -> pd.Series:
    """Return the test loss, the CPU seconds of a fit and its terms, as means over the splits."""
    classes, results = table.response == "class", []
    for split in table.splits():
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model, X_test, terms = method(split, classes)
        seconds = time.process_time() - start
        if classes:
            loss = metrics.log_loss(split.y_test, model.predict_proba(X_test))
        else:
            loss = metrics.mean_squared_error(split.y_test, model.predict(X_test))
        results.append({"loss": loss, "seconds": seconds, "terms": terms})
    return pd.DataFrame(results).mean()


def _line(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _head(*cells: str) -> None:
    print()
    _line(cells)
    print("|---" * len(cells) + "|")


def compare(tables: Iterable[Table]) -> bool:
    """Print each table's results, their summary and the targets. Tell whether all were met."""
    _head("Table", *(f"{name}: loss, CPU s, terms" for name in METHODS))
    rows = []
    for table in tables:
        row = {name: measure(method, table) for name, method in METHODS.items()}
        cells = (f"{r.loss:.4g}, {r.seconds:.1f}, {r.terms:.0f}" for r in row.values())
        _line([table.item, *(cell.removesuffix(", nan") for cell in cells)])
        rows.append(pd.DataFrame(row))
    loss, seconds, terms = (pd.DataFrame([row.loc[key] for row in rows]) for key in rows[0].index)
    ratios = loss.div(loss["Main effects"], axis=0)

    _head("Loss over main effects'", "Geometric mean", "Worst table", "Slowest, CPU s", "Terms")
    for name in METHODS:
        figures = f"{gmean(ratios[name]):.3f} {ratios[name].max():.3f} {seconds[name].max():.1f}"
        _line([name, *figures.split(), f"{terms[name].median():.0f}".replace("nan", "")])

    over_boosting = gmean(loss["The guard"] / loss["Gradient boosting"])
    slowdown = seconds["The guard"].sum() / seconds["Main effects"].sum()
    targets = {
        "Test loss over gradient boosting's, geometric mean": (over_boosting, 1.0),
        "Test loss over the main-effects lasso's, worst table": (ratios["The guard"].max(), 1.03),
        "Time in all, over the main-effects lasso's": (slowdown, 10.0),
    }
    _head("Measure", "The guard", "At most", "Result")
    for name, (value, limit) in targets.items():
        _line([name, f"{value:.3f}", f"{limit:g}", "met" if value <= limit else "**missed**"])
    return all(value <= limit for value, limit in targets.values())


def main() -> int:
    """Return 1 if a target was missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.guard", description=__doc__)
    parser.add_argument("lists", nargs="*", help=f"any of {', '.join(LISTS)}; by default all")
    names = parser.parse_args().lists or list(LISTS)
    if unknown := [name for name in names if name not in LISTS]:
        parser.error(f"no list {', '.join(unknown)}; choose from {', '.join(LISTS)}")
    # R starts outside the timings.
    HierarchicalLasso(lambdas=0.1, interactions=False).fit(np.eye(3), np.arange(3))
    met = []
    for name in names:
        print(f"\n## The {name} list")
        met.append(compare(LISTS[name]))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
