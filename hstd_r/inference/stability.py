"""How often each term is in the model, over subsamples."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.estimators.docstrings import documented
from hstd_r.estimators.results import HierarchicalModel
from hstd_r.inference.resampling import Positions, Sample, each, generator, read_sample
from hstd_r.inference.splitting import hypotheses
from hstd_r.inputs import parameters
from hstd_r.messages import warn
from hstd_r.types import PerRow, Seed, Table


@documented
def stability(
    model: HierarchicalModel,
    X: Table,
    y: PerRow,
    sample_weight: PerRow | None = None,
    *,
    offset: PerRow | None = None,
    groups: PerRow | None = None,
    strata: PerRow | None = None,
    n_subsamples: int = 100,
    fraction: float = 0.5,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Refit a model on random subsamples, and count how often each term is in it.

    Parameters
    ----------
    model : estimator of this package
        Fitted or not; it is cloned, and each clone tunes itself on its own rows. The factors of a
        fitted model stay factors.
    groups : array of shape (rows,)
        Rows with the same label are drawn together, and stay in one fold.
    n_subsamples : int
        The number of refits.
    fraction : float
        The share of the rows in a subsample, drawn without replacement and within each class; or
        that of the groups.

    Returns
    -------
    pandas.DataFrame
        By term, most often selected first: ``kind``, and the shares of subsamples in which it was
        ``selected``, only ``inherited``, and either (``frequency``). A term that never entered has
        no row. With the guard and ``max_terms``, a predictor's pieces or levels count as it.
    """
    count = parameters.whole_number("n_subsamples", n_subsamples, 1)
    parameters.proper_fraction("fraction", fraction)
    data = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
    sample = replace(read_sample(model, X, y, groups, quiet=True, **data), fixed_guards=True)
    rng = generator(random_state)
    subsamples = [_subsample(sample, fraction, rng) for _ in range(count)]
    fits = each(_entries, sample, subsamples, n_jobs, progress)
    for message, times in Counter(text for _, said in fits for text in said).items():
        warn(f"In {times} of {count} subsamples: {message}")
    return _frequencies(Counter(entry for found, _ in fits for entry in found), count)


def _subsample(sample: Sample, fraction: float, rng: np.random.Generator) -> Positions:
    y = sample.outcome.y
    groups = sample.groups
    pools = [np.arange(len(y)) if groups is None else np.unique(groups)]
    if groups is None and sample.whole.family.has_classes:
        pools = [np.flatnonzero(y == code) for code in np.unique(y)]
    drawn = np.concatenate([rng.permutation(p)[: int(np.ceil(fraction * len(p)))] for p in pools])
    return np.sort(drawn) if groups is None else np.flatnonzero(np.isin(groups, drawn))


def _entries(sample: Sample, rows: Positions) -> tuple[list[tuple[str, str, str]], tuple[str, ...]]:
    """Fit one subsample; return each term's name, kind and entry, and the warnings."""
    try:
        model = sample.fit(rows)
    except ValueError as error:
        raise ValueError(f"In a subsample of {len(rows)} rows: {error}") from error
    entered = np.where(model.polynomial.coef.any(axis=1), "selected", "inherited").tolist()
    if model.encoding.guarded and model is not model.unreduced:
        # Each reduction has its own knots and references, so only whole variables can be counted.
        found = hypotheses(model.encoding, model.basis.terms).items()
        wholes = [(h.name, h.kind, max(entered[j] for j in own)) for h, own in found if not h.whole]
        return wholes, model.cautions
    kinds = tm.KIND_NAMES[tm.kind(model.basis.terms)]
    return list(zip(model.polynomial.labels, kinds, entered, strict=True)), model.cautions


def _frequencies(entries: Counter[tuple[str, str, str]], count: int) -> pd.DataFrame:
    kinds = {term: kind for term, kind, _ in entries}
    table = pd.DataFrame({"kind": pd.Series(kinds, dtype=object)}).rename_axis("term")
    for entered in ("selected", "inherited"):
        table[entered] = np.array([entries[term, kind, entered] for term, kind in kinds.items()])
    table["frequency"] = table["selected"] + table["inherited"]
    table[["selected", "inherited", "frequency"]] /= count
    return table.sort_values(["selected", "frequency"], ascending=False, kind="stable")
