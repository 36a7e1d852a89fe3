"""``hstd-r demo``: fits on real data, and the paper's worked example."""

import argparse
import os

HELP = "fit clean and raw data, and check the paper's worked example"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def run(args: argparse.Namespace) -> int:
    """Print the demo; return 1 if the paper's example is not reproduced."""
    import pandas as pd
    from sklearn.datasets import load_diabetes

    from hstd_r import HierarchicalLasso
    from hstd_r.bridge.calls import call
    from hstd_r.replication import appendix
    from hstd_r.replication.methods import missing_parents

    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    print(f"Diabetes data: {len(X)} patients, {X.shape[1]} predictors.\n")
    print(HierarchicalLasso().fit(X, y))

    regular = HierarchicalLasso(standardization="regular").fit(X, y)
    missing = missing_parents(regular.coef_.index, X.columns)
    print("\nThe regular lasso, on the same data and folds, leaves out these parents:")
    for parent, children in missing.items():
        print(f"  {parent}, needed by {', '.join(children)}")
    if not missing:
        print("  none")

    _fit_on_workers()

    cells = appendix.cells(appendix.fit_example())
    matched = int((cells["verdict"] == "match").sum())
    print(
        f"\nAppendix 3 of Chen, Li and Wang (2020), from the seed alone: {matched} of {len(cells)} "
        "printed coefficients match."
    )

    air = pd.DataFrame(call("example_table", name="airquality")).dropna(subset="Ozone")
    weather = air[["Solar.R", "Wind", "Temp"]]
    gaps = int(weather.isna().any(axis=1).sum())
    print(f"\nA small model of New York's ozone in 1973: a raw table, with gaps in {gaps} rows.\n")
    print(HierarchicalLasso(guard=True, max_terms=4).fit(weather, air["Ozone"]))
    return 0 if matched == len(cells) else 1


def _fit_on_workers() -> None:
    from sklearn.datasets import load_breast_cancer

    from hstd_r import HierarchicalLassoClassifier
    from hstd_r.bridge.calls import versions

    X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    print(f"\nBreast cancer data: {len(X)} tumours, {X.shape[1]} predictors, with n_jobs=2.\n")
    # n_jobs is only a ceiling, so the workers are counted as they start.
    forks: list[None] = []
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_parent=lambda: forks.append(None))
    model = HierarchicalLassoClassifier(rule="1se", n_jobs=2).fit(X, y.rename("benign"))
    print(str(model).partition("\n\n")[0])
    where = f"on {len(forks)} worker processes" if forks else "without forked workers"
    print("The folds ran {}, with R {R} and glmnet {glmnet}.".format(where, **versions()))
