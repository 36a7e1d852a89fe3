"""Survival curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hstd_r.design.frames import Floats, as_frame
from hstd_r.inputs.data import read_strata
from hstd_r.model.fitted import FittedModel, Reduction
from hstd_r.postfit.survival import require_baseline, survival_of
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.effect import DASHES
from hstd_r.reporting.plots.response import usual_row
from hstd_r.reporting.text import shortened_apart

_MAX_STEPS = 600
_PERCENTILES = {"10th percentile": 0.1, "median": 0.5, "90th percentile": 0.9}


def plot_survival(model: FittedModel, X: Any, ax: Axes | None, offset: Any, strata: Any) -> Axes:
    """Draw a curve for each of a few rows, for typical ones of many, or for a row of means."""
    require_baseline(model)
    if X is None and (offset is not None or strata is not None):
        raise ValueError("offset and strata belong to the rows of X. Pass X too.")
    eta, codes, names, title = _of_means(model) if X is None else _of(model, X, offset, strata)
    ax = canvas.prepared(ax)
    most = len(canvas.COLOURS)
    lines = []
    for j, colour in enumerate(canvas.COLOURS[: len(names)]):
        # A stratum with no event has a flat curve, for as long as any other goes on.
        events = (
            [model.baseline[codes[j]]] if codes[j] in model.baseline else model.baseline.values()
        )
        times = np.unique(np.concatenate([[0.0], *(times for times, _ in events)]))
        times = times[np.unique(np.linspace(0, len(times) - 1, _MAX_STEPS).round().astype(int))]
        (survival,) = survival_of(model, eta[[j]], codes[[j]], times)
        dashes = DASHES[j % len(DASHES)]
        lines += ax.step(times, survival, where="post", color=colour, linestyle=dashes, lw=1.8)
    canvas.legend(ax, lines, shortened_apart(names, 20)[:most], title)
    if len(names) > most:
        canvas.remark(ax, f"{most} of the {len(names)} strata")
    ax.grid(axis="y", color=canvas.FAINT, linewidth=0.5, alpha=0.6)
    low = ax.dataLim.ymin
    ends = np.array([0 if low < 0.5 else low, 1])
    ax.set_ylim(*ends + np.array([-0.03, 0.03]) * (np.ptp(ends) or 1))
    ax.set(xlim=(0, None), xlabel="Time", ylabel="Probability of no event")
    return ax


def _of_means(model: FittedModel) -> tuple[Floats, np.ndarray, list[str], str]:
    polynomial = model.polynomial
    names = list(model.family.strata_names)
    linear = polynomial.basis.predict(usual_row(model)[None], polynomial.coef, polynomial.intercept)
    row = "The base case" if isinstance(model.search, Reduction) else "A row of means"
    row += "\nat offset 0" if model.has_offset else ""
    names, title = (names, f"{row},\nby stratum") if names else (["survival"], row)
    return np.full(len(names), linear.item()), np.arange(len(names)), names, title


def _of(
    model: FittedModel, X: Any, offset: Any, strata: Any
) -> tuple[Floats, np.ndarray, list[str], str]:
    eta = model.linear_predictor(X, offset)
    codes = read_strata(strata, X, len(eta), model.family)
    codes = np.zeros(len(eta), dtype=np.intp) if codes is None else codes
    if len(eta) <= len(canvas.COLOURS):
        return eta, codes, [str(label) for label in as_frame(X).index], "Row"
    if len(present := np.unique(codes)) > 1:
        medians = np.array([np.median(eta[codes == code]) for code in present])
        names = [model.family.strata_names[k] for k in present]
        return medians, present, names, "Median risk,\nby stratum"
    typical = np.quantile(eta, list(_PERCENTILES.values()))
    return typical, present.repeat(len(typical)), list(_PERCENTILES), "Risk"
