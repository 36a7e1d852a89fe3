"""The formula as people read it, in the workbook and in LaTeX: measured from the base case."""

from dataclasses import replace

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.postfit.base_case import BaseCase
from hstd_r.reporting.formula.formula import Column, Formula


def about_base(formula: Formula, base: BaseCase) -> Formula:
    """Return the same predictions from the terms of `base`, and the base case's own survival."""
    encoding = formula.model.encoding

    def column(j: int) -> Column:
        variable, code = encoding.variables[encoding.sources[j]], int(encoding.codes[j])
        if base.sign[j] < 0:
            return Column(variable, 1 - code, 0.0)
        return Column(variable, code, float(base.origin[j]))

    if baseline := formula.baseline:
        hazard = baseline.hazard * np.exp(base.eta[0] - baseline.eta)
        baseline = baseline._replace(eta=float(base.eta[0]), hazard=hazard)
    return replace(
        formula,
        terms=[tuple(map(column, term)) for term in tm.to_lists(base.terms)],
        coef=base.coef,
        intercept=base.eta,
        cancellation=np.abs(base.eta).max() / (np.abs(formula.model.polynomial.coef).sum() or 1),
        baseline=baseline,
    )
