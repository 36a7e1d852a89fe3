"""What a fit found, in the few plain sentences that open its report."""

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting import facts
from hstd_r.reporting.answers import p_value
from hstd_r.reporting.text import joined, printable

_LEVEL = 0.05
_MOST_NAMED = 5


def does_it_matter(model: FittedModel, assessment: pd.DataFrame) -> str:
    """Say how well the model predicts, and whether its pairs and squares have a part in that."""
    whole, mains = assessment.loc["model"], assessment.loc["main_effects"]
    what = facts.variation(model) if model.family.has_mean else "errors of the null model"
    said = f"On held-out rows the model explains {facts.percent(whole['explained'])} of the {what}"
    measure = model.family.usual_name
    if measure in assessment and not model.family.least_squares:
        said += f" ({measure} {whole[measure]:.2f})"
    said += f", and main effects alone {facts.percent(mains['explained'])}."
    gain, error = -whole["difference"], whole["difference_se"]
    if abs(gain) <= 1e-9 * abs(whole["loss"]):
        return f"{said} Pairs and squares add nothing."
    if not error > 0:
        return said
    if abs(gain) < 2 * error:
        return f"{said} The difference is within two standard errors, and may be chance."
    verdict = "improve" if gain > 0 else "worsen"
    size = f"{abs(gain) / error:.1f} standard errors"
    return f"{said} Pairs and squares {verdict} the predictions, by {size}."


def is_it_real(significance: pd.DataFrame) -> str:
    """Name the terms that hold after selection, the pairs and squares first."""
    found = significance[significance["p_value"] <= _LEVEL].sort_values("p_value", kind="stable")
    is_product = (found["kind"] != "main").to_numpy()
    products = [
        f"{printable(term)} (p {'= ' * (p >= 1e-4)}{p_value(p).replace('<', '< ')})"
        for term, p in found["p_value"][is_product].items()
    ]
    said = f"Allowing for the selection and the number of tests, at the {_LEVEL:.0%} level"
    if products:
        said += (
            f" {joined(products, _MOST_NAMED)} {'is' if len(products) == 1 else 'are'} significant."
        )
    else:
        said += " no pair or square is significant, which does not show that there is none."
    if mains := [printable(term) for term in found.index[~is_product]]:
        return f"{said} Significant main effects: {joined(mains, _MOST_NAMED)}."
    return f"{said} No main effect is."


def strongest(model: FittedModel) -> tuple[list[int], list[tuple[int, int]]]:
    """Rank the columns of X, and their pairs, by the length of their standardized coefficients."""
    sources, squares = model.encoding.sources, (model.polynomial.coef**2).sum(axis=1)
    sides = [sources[side(model.basis.terms)] for side in (tm.first, tm.second)]
    sizes = pd.Series(squares, sides).groupby(level=[0, 1]).sum()
    ranked = sizes.sort_values(ascending=False, kind="stable")
    # A predictor that acts only through a partner is flat on its own, and is shown in its pair.
    alone = [(j, size) for (j, k), size in ranked.items() if j == k]
    singles = (
        [j for j, size in alone if size] or [j for j, _ in alone] or np.unique(sides[0]).tolist()
    )
    return singles, [(j, k) for j, k in ranked.index if j != k]


def what_it_holds(model: FittedModel) -> str:
    """Name the predictors and the pairs that count most."""
    singles, pairs = strongest(model)
    if not singles:
        return "No term was selected, so the predictors make no difference to the predictions."
    names = [printable(variable.name) for variable in model.encoding.variables]
    said = f"The model leans most on {joined([names[j] for j in singles[:3]])}."
    if not pairs:
        return f"{said} It has no interaction."
    which = "Its one interaction" if len(pairs) == 1 else "Its largest interaction"
    return f"{said} {which} is between {names[pairs[0][0]]} and {names[pairs[0][1]]}."
