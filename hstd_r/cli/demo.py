"""``hstd-r demo``: a fit on real data, and the paper's worked example."""

import argparse

HELP = "fit the diabetes data, and check the paper's worked example"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def run(args: argparse.Namespace) -> int:
    """Print the demo; return 1 if the paper's example is not reproduced."""
    from sklearn.datasets import load_diabetes

    from hstd_r import HierarchicalLasso
    from hstd_r.replication import appendix, metrics

    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    print(f"Diabetes data: {len(X)} patients, {X.shape[1]} predictors.\n")
    print(HierarchicalLasso().fit(X, y))

    regular = HierarchicalLasso(standardization="regular").fit(X, y)
    missing = metrics.missing_parents(regular.coef_.index, X.columns)
    print("\nThe regular lasso, on the same data and folds, leaves out these parents:")
    for parent, children in missing.items():
        print(f"  {parent}, needed by {', '.join(children)}")
    if not missing:
        print("  none")

    cells = appendix.cells(appendix.fit_example())
    matched = int((cells["verdict"] == "match").sum())
    print(
        f"\nAppendix 3 of Chen, Li and Wang (2020), from the seed alone: {matched} of {len(cells)} "
        "printed coefficients match."
    )
    return 0 if matched == len(cells) else 1
