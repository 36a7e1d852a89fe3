"""From the flags to the estimator that they stand for, and from its messages back to flags."""

import argparse
import re
from typing import Any

import hstd_r

_LASSO, _TUNED, _STEPWISE = ("lasso",), ("lasso", "shim"), ("stepwise",)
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
_SPELLINGS = {
    "cv": "--folds",
    "random_state": "--seed",
    "as lambdas": "as --lambda",
    "to lambdas": "to --lambda",
    "sample_weight": "weight",
    "guard=True": "--guard",
    "relax=True": "--relax",
    "in squares": "in --squares",
    "penalty_factor": "--penalty-factor",
    "class_weight": "--class-weight",
    "interactions=False": "--no-interactions",
    "squares=False": "--no-squares",
}
# Text in single quotes is the user's own, and is matched only to be passed over.
_PARAMETER = re.compile(
    rf"""(?<!\w)'[^']*'|\b(?P<set>{"|".join(_FLAG_OF)})=["']?(?P<value>\w+(\.\d+)?)["']?"""
    rf"|\b({'|'.join(_SPELLINGS)})\b(?!\.\w)"
)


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
    family, form = _family(args), form_of_target(args)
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
    # A multinomial target may turn out to have two classes, which can be tested.
    if args.significance and not family.has_classes:
        from hstd_r.model.unpenalised import require_refit

        require_refit(family, "--significance")
    for name in _FAMILY_ARGS:
        if getattr(args, name) is not None and name not in family.settable:
            takers = " or ".join(key for key, other in OF_NUMBERS.items() if name in other.settable)
            raise ValueError(f"--{name} is for --family {takers}. Add that, or leave it out.")
    if args.guard and args.reference:
        raise ValueError("under --guard no level is a reference. Leave --reference out.")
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


def build_estimator(args: argparse.Namespace, named: dict[str, list[str]]) -> Any:
    """Return the unfitted estimator that the flags describe, given the names that they list."""
    has_classes, pairs = form_of_target(args) == "classes", named["interactions"]
    factors = zip(named["penalty_factor"], args.penalty_factor or (), strict=True)
    given = {parameter: getattr(args, name) for parameter, name in _FLAG_OF.items()}
    given |= {
        "guard": args.guard,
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
    estimator = getattr(hstd_r, name[args.method] + "Classifier" * has_classes)
    return estimator(**{name: value for name, value in given.items() if value is not None})


def _class_weight(entries: list[Any] | None) -> Any:
    if entries and "balanced" in entries and len(entries) > 1:
        raise ValueError("--class-weight takes balanced, or weights by class, but not both.")
    return entries and ("balanced" if "balanced" in entries else dict(entries))


def in_flags(message: str) -> str:
    """Rewrite an estimator's message, so that advice such as ``start="null"`` names the flag."""
    message = _PARAMETER.sub(_as_flag, message)
    if 'engine="' in message:
        message += " The engine is set from Python; here, use --columns or --no-interactions."
    if "family_args" in message:
        message += " Here, family_args are --theta, --power and --ties."
    if "glmnet_args" in message:
        message += " glmnet_args is set from Python only."
    return re.sub(r"^keep\b", "--keep", message)


def _as_flag(match: re.Match[str]) -> str:
    if match["set"] and match[0] not in _SPELLINGS:
        return f"{_flag(_FLAG_OF[match['set']])} {match['value']}"
    return _SPELLINGS.get(match[0], match[0])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
