"""Declaring the flags that choose and set up a selector. Light enough for ``--help``."""

import argparse
from collections.abc import Callable
from typing import Any

_FAMILIES = (
    "gaussian (default), mgaussian, binomial, multinomial, poisson, negative_binomial, gamma, "
    "tweedie or cox"
)


def add_method_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags. Unset ones stay None, so that the estimator's own defaults hold."""
    add = parser.add_argument_group("model").add_argument
    add("--guard", action="store_true", help="take a raw table: gaps, rare levels, outliers, skew")
    add("--method", choices=("lasso", "stepwise", "shim"), default="lasso", help="default: lasso")
    add("--family", metavar="F", help=_FAMILIES)
    add("--power", type=float, metavar="X", help="tweedie: the variance power (default: 1.5)")
    add("--theta", type=float, metavar="X", help="negative_binomial (default: estimated)")
    add("--ties", choices=("breslow", "efron"), help="cox: tied event times (default: breslow)")
    listed: dict[str, Any] = {"action": "append"}
    add("--class-weight", **listed, type=_class_weight, metavar="W", help="balanced, or LABEL=2")
    add("--interactions", **listed, metavar="PAIRS", help="a:b,a:c; or one column, with all others")
    add("--squares", **listed, metavar="COLS", help="the only columns to square")
    add("--no-interactions", action="store_true", help="try no products of two predictors")
    add("--no-squares", action="store_true", help="try no squares")
    add("--keep", **listed, metavar="TERMS", help="terms always kept, such as age,age:bmi")
    add("--scaling", choices=("mean_sd", "median_iqr"), help="centre and scale (default: mean_sd)")

    add = parser.add_argument_group("tuning the lasso and SHIM").add_argument
    add("--validation", metavar="FILE", help="tune on this table, not by cross-validation")
    add("--folds", type=_within(int, 3, 10**9), metavar="N", help="default: 10, or 5 for SHIM")
    add("--seed", type=_within(int, 0, 2**31 - 1), metavar="N", help="R's seed for the folds (0)")
    add("--lambda", type=_numbers, metavar="X", help="the penalty, or a list to choose from")
    add("--jobs", type=_within(int, 1, 10**4), default=-1, metavar="N", help="default: all cores")

    add = parser.add_argument_group("the lasso").add_argument
    add("--rule", choices=("min", "1se"), help="lambda.min (default) or lambda.1se")
    add("--l1-ratio", type=_within(float, 0, 1), metavar="X", help="1 (default) to 0, ridge")
    add("--relax", action="store_true", default=None, help="the relaxed lasso")
    add("--second-order-penalty", type=_numbers, metavar="X", help="one, or a list such as 1,2,inf")
    add("--penalty-factor", **listed, type=_named_number, metavar="TERM=X", help="repeatable")

    add = parser.add_argument_group("stepwise").add_argument
    add("--start", choices=("null", "full"), help="default: null, or full for backward")
    add("--direction", choices=("both", "forward", "backward"), help="default: both")
    add("--criterion", choices=("aic", "bic", "aicc"), help="default: aic")
    add("--factors", choices=("levels", "whole"), help="what enters at once (default: levels)")


def _within(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:,} to {high:,}, not {text}")
        return kind(text)

    return number


def _numbers(text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers such as 0.5,2, not {text!r}") from None
    return values if len(values) > 1 else values[0]


def _named_number(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    if not name or "," in number:
        raise argparse.ArgumentTypeError(f"give one NAME=NUMBER, not {text!r}")
    return name, float(str(_numbers(number)))


def _class_weight(text: str) -> str | tuple[str, float]:
    return text if text == "balanced" else _named_number(text)
