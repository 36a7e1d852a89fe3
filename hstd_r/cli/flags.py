"""The flags that set up a selector, and the estimator that they stand for.

This is light enough for ``--help``.
"""

import argparse
from collections.abc import Callable
from typing import Any

import hstd_r
from hstd_r.messages import Parameter, spelled

_FAMILIES = (
    "gaussian (default), mgaussian, binomial, multinomial, poisson, negative_binomial, gamma, "
    "tweedie or cox"
)

_LASSO = ("lasso",)
_TUNED = ("lasso", "shim")
_STEPWISE = ("stepwise",)
# By its name in the parsed arguments: the parameter that a flag sets, and the methods that take it.
_FLAGS: dict[str, tuple[str | None, tuple[str, ...]]] = {
    "validation": (None, _TUNED),
    "strata": (None, _LASSO + _STEPWISE),
    "folds": ("cv", _TUNED),
    "seed": ("random_state", _TUNED),
    "lambda": ("lambdas", _TUNED),
    "keep": (None, _LASSO + _STEPWISE),
    "class_weight": (None, _LASSO + _STEPWISE),
    "scaling": ("scaling", _LASSO + _STEPWISE),
    "penalty_factor": (None, _LASSO),
    "max_terms": ("max_terms", _LASSO),
    **{name: (name, _LASSO) for name in ("rule", "l1_ratio", "relax", "second_order_penalty")},
    **{name: (name, _STEPWISE) for name in ("start", "direction", "criterion", "factors")},
}
_FLAG_OF = {parameter: name for name, (parameter, _) in _FLAGS.items() if parameter}
_FLAG_OF["family"] = "family"
_FAMILY_ARGS = ("power", "theta", "ties")
# The flags that need a form of target, with the families that have it.
_FOR_ONE_FORM = {
    "entry": ("survival", "cox"),
    "strata": ("survival", "cox"),
    "trials": ("shares", "binomial"),
    "class_weight": ("classes", "binomial or multinomial"),
}
# How the command speaks of parameters that have no flag of their own name.
_SPELLINGS = {
    "sample_weight": "weight",
    "missing_values": "--missing",
    "shapes": "--shape",
    "family_args": "--theta, --power or --ties",
    "engine": "{} (from Python; here, use --columns or --no-interactions)",
    "glmnet_args": "{} (from Python only)",
}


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
    add(
        "--class-weight",
        **listed,
        type=_class_weight_entry,
        metavar="W",
        help="balanced, or LABEL=2",
    )
    add("--interactions", **listed, metavar="PAIRS", help="a:b,a:c; or one column, with all others")
    add("--squares", **listed, metavar="COLS", help="the only columns to square")
    add("--no-interactions", action="store_true", help="try no products of two predictors")
    add("--no-squares", action="store_true", help="try no squares")
    add("--keep", **listed, metavar="TERMS", help="terms always kept, such as age,age:bmi")
    add("--shape", **listed, metavar="COL=SHAPE", help="increasing, decreasing or linear")
    add("--forbid", **listed, metavar="PAIRS", help="a:b, or a column that gets no pair")
    add("--scaling", choices=("mean_sd", "median_iqr"), help="centre and scale (default: mean_sd)")

    add = parser.add_argument_group("tuning the lasso and SHIM").add_argument
    add("--validation", metavar="FILE", help="tune on this table, not by cross-validation")
    add("--folds", type=_within(int, 3, 10**9), metavar="N", help="default: 10, or 5 for SHIM")
    add("--seed", type=_within(int, 0, 2**31 - 1), metavar="N", help="R's seed for the folds (0)")
    add("--lambda", type=_numbers, metavar="X", help="the penalty, or a list to choose from")
    add("--jobs", type=_within(int, 1, 10**4), default=-1, metavar="N", help="default: all cores")

    add = parser.add_argument_group("the lasso").add_argument
    add("--max-terms", type=_size, metavar="N", help="reduce the model to N terms, or auto")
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


def _size(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"give a whole number such as 12, or auto, not {text!r}")
    return text if text == "auto" else int(text)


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


def _class_weight_entry(text: str) -> str | tuple[str, float]:
    return text if text == "balanced" else _named_number(text)


def _family(args: argparse.Namespace) -> Any:
    from hstd_r.families.known import OF_CLASSES, OF_NUMBERS
    from hstd_r.inputs.parameters import one_of

    # With --trials, a binomial target counts successes.
    known = OF_NUMBERS | OF_CLASSES if args.trials is None else OF_CLASSES | OF_NUMBERS
    return known[one_of("--family", args.family or "gaussian", sorted(known))]()


def form_of_target(args: argparse.Namespace) -> str:
    """Return "numbers", "shares", "classes", "several" or "survival"."""
    return _family(args).r_call.response


def check_combination(args: argparse.Namespace) -> None:
    """Refuse flags that do not go together, and let ``--time`` or ``--event`` imply Cox."""
    from hstd_r.families.known import OF_NUMBERS

    is_timed = args.time is not None or args.event is not None
    args.family = args.family or ("cox" if is_timed else None)
    family = _family(args)
    form = form_of_target(args)
    if is_timed and form != "survival":
        raise ValueError(f"--time and --event are for --family cox, not {args.family}.")
    if form == "survival" and args.event is None:
        raise ValueError("a Cox model needs two columns. Name them with --time COL --event COL.")
    for flag, (needed, name) in _FOR_ONE_FORM.items():
        if getattr(args, flag) is not None and form != needed:
            raise ValueError(f"{_flag(flag)} is for --family {name}. Add that, or leave it out.")
    if args.exposure is not None and not family.takes_exposure:
        raise ValueError(
            "--exposure is for a family with a log link. For counts, add --family poisson."
        )
    if args.method == "shim" and not (family.least_squares and form == "numbers"):
        raise ValueError(
            f"--method shim fits the gaussian family only. For {args.family}, use --method lasso."
        )
    for name in _FAMILY_ARGS:
        if getattr(args, name) is not None and name not in family.settable:
            takers = " or ".join(key for key, other in OF_NUMBERS.items() if name in other.settable)
            raise ValueError(f"--{name} is for --family {takers}. Add that, or leave it out.")
    if args.per_exposure and args.exposure is None:
        raise ValueError("--per-exposure needs --exposure. Add that, or use --effects.")
    for kind in ("interactions", "squares"):
        if getattr(args, kind) and getattr(args, f"no_{kind}"):
            raise ValueError(f"--{kind} and --no-{kind} contradict each other. Leave one out.")
    for name, (_, methods) in _FLAGS.items():
        if getattr(args, name, None) is not None and args.method not in methods:
            raise ValueError(
                f"{_flag(name)} does not apply to --method {args.method}. "
                f"Leave it out, or use --method {' or '.join(methods)}."
            )
    for name in ("folds", "seed", "rule", "groups"):
        if args.validation is not None and getattr(args, name) not in (None, "min"):
            raise ValueError(
                f"{_flag(name)} is for cross-validation, which --validation replaces. "
                "Leave one of them out."
            )


def build_estimator(args: argparse.Namespace, named: dict[str, Any]) -> Any:
    """Return the unfitted estimator that the flags describe, given the names that they list."""
    has_classes = form_of_target(args) == "classes"
    pairs = named["interactions"]
    factors = zip(named["penalty_factor"], args.penalty_factor or (), strict=True)
    given = {parameter: getattr(args, name) for parameter, name in _FLAG_OF.items()}
    given |= {
        "guard": args.guard,
        "missing_values": (args.guard and [code for code in args.missing or () if code]) or None,
        "reference": named["reference"] or None,
        "shapes": named["shapes"] or None,
        "forbid": named["forbid"] or None,
        "keep": named["keep"] or None,
        "interactions": (pairs[0] if len(pairs) == 1 else pairs) or not args.no_interactions,
        "squares": named["squares"] or not args.no_squares,
        "penalty_factor": {name: factor for name, (_, factor) in factors} or None,
        "class_weight": _class_weight(args.class_weight),
        "family_args": {n: getattr(args, n) for n in _FAMILY_ARGS if getattr(args, n) is not None}
        or None,
        "n_jobs": args.jobs if args.method in _TUNED else None,
    }
    name = {"lasso": "HierarchicalLasso", "stepwise": "HierarchicalStepwise", "shim": "Shim"}
    if has_classes or args.method == "shim":
        del given["family"]
    estimator = getattr(hstd_r, name[args.method] + ("Classifier" if has_classes else ""))
    return estimator(**{name: value for name, value in given.items() if value is not None})


def _class_weight(entries: list[Any] | None) -> Any:
    if entries and "balanced" in entries and len(entries) > 1:
        raise ValueError("--class-weight takes balanced, or weights by class, but not both.")
    return entries and ("balanced" if "balanced" in entries else dict(entries))


def in_flags(message: object) -> str:
    """Write an error or a warning with flags for its parameters, such as ``--start null``."""
    return spelled(message, _as_flag)


def _as_flag(parameter: Parameter) -> str:
    if parameter.name in _SPELLINGS:
        return _SPELLINGS[parameter.name].format(parameter)
    flag = _flag(_FLAG_OF.get(parameter.name, parameter.name))
    return flag if parameter.value in (None, "True") else f"{flag} {parameter.value}"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
