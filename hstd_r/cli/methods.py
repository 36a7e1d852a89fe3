"""The flags that choose and set up a selector, and the estimator that they stand for."""

import argparse
import re
from collections.abc import Callable
from typing import Any

import hstd_r

CLASS_FAMILIES = ("binomial", "multinomial")
FAMILIES = ("gaussian", "poisson", "cox", *CLASS_FAMILIES)
METHODS = ("lasso", "stepwise", "shim")

# The flags that only some methods take, by their names in the parsed arguments.
_METHODS_OF = {
    "validation": ("lasso", "shim"),
    "folds": ("lasso", "shim"),
    "seed": ("lasso", "shim"),
    "rule": ("lasso",),
    "l1_ratio": ("lasso",),
    "keep": ("lasso", "stepwise"),
    "scaling": ("lasso", "stepwise"),
    "start": ("stepwise",),
    "direction": ("stepwise",),
    "criterion": ("stepwise",),
}
# The flags that set an estimator's parameter, by that parameter.
_FLAG_OF = {"cv": "folds", "random_state": "seed"} | {
    name: name for name in ("rule", "l1_ratio", "scaling", "start", "direction", "criterion")
}
_SPELLINGS = {
    "cv": "--folds",
    "random_state": "--seed",
    "sample_weight": "weight",
    "interactions=False": "--no-interactions",
    "squares=False": "--no-squares",
}
# Text in single quotes is the user's own, and is matched only to be passed over.
_PARAMETER = re.compile(
    rf"""(?<!\w)'[^']*'|\b(?P<set>{"|".join(_FLAG_OF)})=["']?(?P<value>\w+(\.\d+)?)["']?"""
    rf"|\b({'|'.join(_SPELLINGS)})\b(?!\.\w)"
)


def add_method_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. Unset ones stay None, so that the estimator's own defaults hold."""
    add = parser.add_argument_group("model").add_argument
    add("--method", choices=METHODS, default="lasso", help="the selector (default: lasso)")
    add(
        "--family", choices=FAMILIES, metavar="F", help=f"{', '.join(FAMILIES)} (default: gaussian)"
    )
    add("--no-interactions", action="store_true", help="try no products of two predictors")
    add("--no-squares", action="store_true", help="try no squares")
    add("--keep", action="append", metavar="TERMS", help="terms always kept, such as age,age:bmi")
    add("--scaling", choices=("mean_sd", "median_iqr"), help="centre and scale (default: mean_sd)")

    add = parser.add_argument_group("tuning the lasso and SHIM").add_argument
    add("--validation", metavar="FILE", help="tune on this table, not by cross-validation")
    add("--folds", type=_within(int, 3, 10**9), metavar="N", help="default: 10, or 5 for SHIM")
    add("--seed", type=_within(int, 0, 2**31 - 1), metavar="N", help="R's seed for the folds (0)")
    add("--rule", choices=("min", "1se"), help="lasso: lambda.min (default) or lambda.1se")
    add("--l1-ratio", type=_within(float, 0, 1), metavar="X", help="lasso: 1 (default) to 0, ridge")

    add = parser.add_argument_group("stepwise").add_argument
    add("--start", choices=("null", "full"), help="the first model (default: null)")
    add("--direction", choices=("both", "forward", "backward"), help="default: both")
    add("--criterion", choices=("aic", "bic"), help="default: aic")


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:,} to {high:,}, not {text}")
        return kind(text)

    return number


def check_combination(args: argparse.Namespace) -> None:
    """Refuse flags that do not go together, and let ``--time`` or ``--event`` imply Cox."""
    is_survival = args.time is not None or args.event is not None
    if is_survival and args.family not in (None, "cox"):
        raise ValueError(f"--time and --event are for --family cox, not {args.family}.")
    if is_survival:
        args.family = "cox"
    if args.family == "cox" and args.event is None:
        raise ValueError("a Cox model needs two columns. Name them with --time COL --event COL.")
    if args.method != "lasso" and args.family not in (None, "gaussian"):
        raise ValueError(
            f"--method {args.method} fits the gaussian family only. "
            f"For {args.family}, use --method lasso."
        )
    for name, methods in _METHODS_OF.items():
        if getattr(args, name) is not None and args.method not in methods:
            raise ValueError(
                f"{_flag(name)} does not apply to --method {args.method}. "
                f"Leave it out, or use --method {' or '.join(methods)}."
            )
    for name in ("folds", "seed", "rule"):
        if args.validation is not None and getattr(args, name) not in (None, "min"):
            raise ValueError(
                f"{_flag(name)} is for cross-validation, which --validation replaces. "
                "Leave one of them out."
            )


def build_estimator(args: argparse.Namespace, keep: list[str]) -> Any:
    """Return the unfitted estimator that the flags describe."""
    given = {parameter: getattr(args, name) for parameter, name in _FLAG_OF.items()}
    given |= {"interactions": not args.no_interactions, "squares": not args.no_squares}
    given |= {"keep": keep or None}
    parameters = {name: value for name, value in given.items() if value is not None}
    if args.method == "stepwise":
        return hstd_r.HierarchicalStepwise(**parameters)
    if args.method == "shim":
        return hstd_r.Shim(**parameters)
    if args.family in CLASS_FAMILIES:
        return hstd_r.HierarchicalLassoClassifier(**parameters)
    return hstd_r.HierarchicalLasso(family=args.family or "gaussian", **parameters)


def in_flags(message: str) -> str:
    """Rewrite an estimator's message, so that advice such as ``start="null"`` names the flag."""
    message = _PARAMETER.sub(_as_flag, message)
    if 'engine="' in message:
        message += " The engine is set from Python; here, use --columns or --no-interactions."
    if "glmnet_args" in message:
        message += " glmnet_args and lambdas are set from Python only."
    return re.sub(r"^keep\b", "--keep", message)


def _as_flag(match: re.Match[str]) -> str:
    if match["set"]:
        return f"{_flag(_FLAG_OF[match['set']])} {match['value']}"
    return _SPELLINGS.get(match[0], match[0])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
