"""The descriptions of parameters that several signatures share, and how docstrings get them."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from hstd_r import types

_Item = TypeVar("_Item", bound=Callable)
_SECTION = re.compile(r"\n\n(?=\w+\n---)")
_ENTRY = re.compile(r"^(\w+)(?: : (.*?)(?:, default=.*)?)?((?:\n    .*)+)", re.MULTILINE)

# In numpydoc's form, less the defaults. Choices in braces would lose their quotes in the manual.
_SHARED = """
X : DataFrame or array of shape (rows, columns)
    Numbers, text, categories and booleans; with nothing missing, unless ``guard`` is on. A fitted
    model matches a frame's columns by name, and ignores extra ones.
y : Series or array of shape (rows,)
    The response. For Cox, the columns time and event, or start, stop and event; for "mgaussian",
    a column for each response.
sample_weight : array of shape (rows,)
    A weight for each row, as R's ``weights``.
offset : array of shape (rows,)
    Added to the linear predictor; if multiclass, it has a column for each class. A model that was
    fitted with an offset needs one to predict, and there a single number will do.
validation : tuple
    ``(X, y)``, ``(X, y, weights)`` or ``(X, y, weights, offset)``. The first lambda with
    the least loss on these rows is chosen, and there is no cross-validation. Any strata
    come fifth.
groups : array of shape (rows,)
    Rows with the same label stay in one fold. A splitter is handed them.
strata : array of shape (rows,)
    For Cox: rows with the same label share a baseline hazard.
class_weight : dict or str
    Multiplies each row's weight by that of its class, as in scikit-learn: a dict or "balanced".

standardization : one of "hierarchical", "regular"
    "hierarchical" scales the predictors and then multiplies them, which keeps heredity.
    "regular", the baseline, multiplies first and scales each column on its own.
scaling : one of "mean_sd", "median_iqr"
    The centre and scale of a column. Weights play no part in them.
shift : float or str
    A centre of zero is moved by about this multiple of the scale, so that parents get a
    coefficient. "auto" is 1e-4, and 0 turns it off.
interactions : bool, str or list of pairs of names
    All pairs, none, those of one column, or those listed, such as ``[("age", "bmi")]``.
squares : bool or list of names
    All squares, none, or those of the listed columns. A two-valued column has none.
guard : bool
    Take a raw table as it comes: missing values, rare and unseen levels, outliers and skew.
    Without it, the fit is R's own. ``guards_`` then has a row for each column: its ``kind``,
    and the ``reason`` if it was left out; the ``missing`` rows and their ``fill``; the bounds
    ``lower`` and ``upper``, and the rows ``clipped``; its ``log``, ``knots`` and
    ``rare_levels``; and the names of its ``encoded`` columns.
missing_values : list or dict
    Under the guard, values that mean missing, such as ``[-999, "?"]``, or a dict of them by column.
    The model keeps them, so ``predict`` and every export read a cell alike.
reference : dict
    The base case that the model is read against, such as ``{"age": 40, "zone": "A"}``. Without the
    guard, a factor's is the level that has no column. Any other variable gets a usual value.
shapes : dict
    By column: "linear", for no logarithm, bend or square; or for the guarded lasso "increasing" or
    "decreasing", which holds for every possible row. Such a model is always reduced.
forbid : list
    Pairs of columns that get no interaction, or columns that get none at all, such as
    ``[("sex", "age"), "zone"]``.

l1_ratio : float
    glmnet's ``alpha``: 1 is the lasso, 0 is ridge.
lambdas : float or list of float
    The penalties to choose from, by default glmnet's path. One value is fitted untuned.
cv : int, splitter or array of shape (rows,)
    A number of folds, any scikit-learn splitter, or each row's fold.
rule : one of "min", "1se"
    cv.glmnet's ``lambda.min`` or ``lambda.1se``.
second_order_penalty : "auto", float or list of float
    The penalty factor of pairs and squares; that of main effects is 1, and inf leaves main
    effects only. A list is tuned on the same folds. "auto" is 1, or under the guard is tuned.
keep : list of str
    Terms that are not penalised, such as ``["age", "age:bmi"]``.
engine : one of "auto", "dense", "screened"
    "dense" hands glmnet the whole design. "screened" never builds it, and reaches millions of
    terms. "auto" is dense for all but large designs.
random_state : int or None
    Seeds the folds or subsamples. The lasso's are those of ``set.seed(...); cv.glmnet(...)``.
glmnet_args : dict
    Further arguments of glmnet and cv.glmnet, such as ``{"thresh": 1e-10}``.
relax : bool
    Blend each fit with the unpenalised fit of its terms, by a gamma that is tuned too.
penalty_factor : dict
    glmnet's penalty factors by the name of a term or a factor, such as ``{"age": 0.5}``.
max_terms : int or str
    Reduce the fitted model to the few terms that best reproduce it, with strong heredity. Parents
    count, and the main effects of one factor's levels count as one. "auto" takes the fewest whose
    held-out loss is within one standard error of the full model's.
n_jobs : int
    The number of workers, as in joblib. The result does not depend on it.

start : one of "auto", "null", "full"
    The first model: the intercept and ``keep``, or every term. "auto" is "full" for a backward
    search, and otherwise "null".
direction : one of "both", "forward", "backward"
    The moves allowed.
criterion : one of "aic", "aicc", "bic"
    ``step``'s ``k = 2``, that with the correction for small samples, or ``k = log(n)``. For
    Cox, n counts the events.
factors : one of "levels", "whole"
    With "whole", a factor's levels enter and leave together, and so do all the columns of its
    product with another variable.
max_steps : int
    The most moves to make.

level : float
    The confidence level: of t intervals for ``lm``, else of Wald intervals.
errors : one of "model", "robust"
    "robust" gives sandwich errors, which hold under heteroscedasticity and overdispersion:
    HC3, or for Cox those of ``coxph(robust = TRUE)``.
ax : matplotlib.axes.Axes
    Where to draw; by default on a new pyplot figure.
progress : bool
    Whether to show a progress bar. By default, only on a terminal.
"""


def documented(item: _Item) -> _Item:
    """Complete the Parameters of a function, or of a class and its public methods.

    Each parameter of the signature gets an entry with its default. Its type and its description
    are the docstring's own, where that has them, and otherwise the shared ones.
    """
    _complete(item)
    for name, method in inspect.getmembers(item, inspect.isfunction):
        if not name.startswith(("_", "set_")) and method.__module__.startswith("hstd_r."):
            # scikit-learn wraps some methods once, and others anew at each access.
            _complete(method)
            _complete(inspect.unwrap(method))
    return item


def _complete(item: Any) -> None:
    # help() would spell each alias out, in thousands of characters.
    hints = getattr(item.__init__ if inspect.isclass(item) else item, "__annotations__", {})
    hints.update({name: _ALIASES.get(hint, hint) for name, hint in hints.items()})
    summary, *sections = _SECTION.split(inspect.cleandoc(item.__doc__ or ""))
    own = _entries(sections.pop(0)) if sections and sections[0].startswith("Parameters") else {}
    entries = []
    for name, parameter in inspect.signature(item).parameters.items():
        shared_type, shared_text = _SHARED_ENTRIES.get(name, ("", ""))
        own_type, own_text = own.get(name, ("", ""))
        heading = f"{name} : {own_type or shared_type}"
        if parameter.default is not parameter.empty:
            heading += f", default={parameter.default!r}".replace("'", '"')
        if name != "self":
            entries.append(heading + (own_text or shared_text))
    if entries:
        parameters = "\n".join(["Parameters", "----------", *entries])
        item.__doc__ = "\n\n".join([summary, parameters, *sections])


def _entries(text: str) -> dict[str, tuple[str, str]]:
    return {name: (kind, description) for name, kind, description in _ENTRY.findall(text)}


_SHARED_ENTRIES = _entries(_SHARED)
_ALIASES = {getattr(types, name) | None: f"{name} | None" for name in types.__annotations__}
_ALIASES |= {getattr(types, name): name for name in types.__annotations__}
