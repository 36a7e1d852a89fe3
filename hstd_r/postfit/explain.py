"""Each row's linear predictor, split exactly among the variables.

About the background's means, a variable's own part and half of each of its pairs, each less its
mean, add up to its interventional Shapley value. So nothing is sampled.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hstd_r.design import terms as tm
from hstd_r.design.basis import Polynomial, term_columns
from hstd_r.design.frames import Floats, row_name
from hstd_r.design.memory import blocks, require_memory
from hstd_r.messages import Message, once_each
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.parts import BASELINE, Parts

_FRAME_CELLS = 2**22
_BLOCK_CELLS = 2**18


def explain(model: FittedModel, X: Any, pairs: bool, background: Any) -> pd.DataFrame:
    """Return the baseline and the contributions, with a row for each row of X and each output."""
    if not isinstance(pairs, bool | np.bool_):
        raise ValueError(f"pairs must be True or False, not {pairs!r}.")
    with once_each(), np.errstate(over="ignore", invalid="ignore"):
        parts, means = _training(model) if background is None else _given(model, background)
        polynomial, frame = model.read(X)
        names, shares = _shares(parts, pairs)
        width = model.family.width
        require_memory(
            8 * len(frame) * width * len(names),
            f"Explaining {len(frame):,} rows by {len(names):,} columns",
            "Explain fewer rows at a time.",
        )
        result = np.empty((1 + len(names), len(frame), width))
        result[0] = parts.constant + means @ parts.coef
        weights = [shares @ sparse.diags(coef) for coef in parts.coef.T]
        for rows, columns in _term_blocks(parts, polynomial, frame):
            columns -= means
            for output, weight in enumerate(weights):
                result[1:, rows, output] = weight @ columns.T
        model.check_drift(polynomial, frame)
        sound = np.isfinite(result.sum(axis=(0, 2)))
    if not sound.all():
        row = row_name(frame.index, int(sound.argmin()))
        raise ValueError(f"The prediction for {row} overflows. Check its values and units.")
    cells = result.reshape(len(result), -1).T
    table = pd.DataFrame(cells, frame.index.repeat(width), [BASELINE, *names], copy=False)
    if (outputs := model.family.outputs) is None:
        return table.set_axis(frame.index)
    labels = pd.Index(np.tile(outputs, len(frame)), name=model.family.output)
    return table.set_index(labels, append=True)


def _training(model: FittedModel) -> tuple[Parts, Floats]:
    parts = Parts.of(model)
    if parts.training_means is None:
        raise ValueError(
            Message(
                "This model was saved by an earlier release, without the means of its terms. Give "
                "the training rows, or others to compare with, as {background}; or fit it again."
            )
        )
    return parts, parts.training_means


def _given(model: FittedModel, background: Any) -> tuple[Parts, Floats]:
    """Split the model about the means of these rows, and average its terms over them."""
    first = Parts.of(model)
    try:
        polynomial, frame = model.read(background)
        sums = [columns.sum(axis=0) for _, columns in _term_blocks(first, polynomial, frame)]
    except ValueError as error:
        raise ValueError(Message("In {background}: {}", error.args[0])) from error
    means = np.sum(sums, axis=0) / len(frame)
    if not np.isfinite(means).all():
        raise ValueError("The background's terms overflow. Check its values and units.")
    terms = first.terms
    is_main = tm.kind(terms) == tm.MAIN
    moved = np.zeros(len(first.centre))
    moved[tm.first(terms[is_main])] = means[is_main]
    means = np.where(is_main, 0.0, means - moved[tm.first(terms)] * moved[tm.second(terms)])
    return Parts.of(model, first.centre + moved * first.span), means


def _term_blocks(
    parts: Parts, polynomial: Polynomial, frame: pd.DataFrame
) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of rows with their centred terms, for what `FittedModel.read` gave."""
    used = tm.columns_in(parts.terms)
    terms = tm.renumbered(parts.terms)
    for rows in blocks(len(frame), frame.shape[1] + len(polynomial.encoding.sources), _FRAME_CELLS):
        values = polynomial.encoding.encode(frame.iloc[rows])
        polynomial.check_reach(values, frame.index[rows])
        centred = values.T[tm.columns_in(polynomial.basis.terms)].T
        centred -= parts.centre[used]
        centred /= parts.span[used]
        for block in blocks(len(centred), len(terms), _BLOCK_CELLS):
            columns = term_columns(centred[block], terms)
            start = rows.start + block.start
            yield slice(start, start + len(columns)), columns


def _shares(parts: Parts, pairs: bool) -> tuple[list[str], sparse.csr_matrix]:
    """Name the result's columns, and return columns × terms: how much of a term each one gets."""
    own = np.flatnonzero(~parts.is_pair)
    if pairs:
        shown = np.concatenate([own, np.flatnonzero(parts.is_pair)])
        halves = np.argsort(shown)[parts.part].repeat(2)
    else:
        shown = own
        halves = np.searchsorted(parts.sources[own, 0], parts.sources[parts.part]).ravel()
    count = len(parts.terms)
    cells = (np.full(2 * count, 0.5), (halves, np.arange(count).repeat(2)))
    return [parts.names[part] for part in shown], sparse.csr_matrix(cells, (len(shown), count))
