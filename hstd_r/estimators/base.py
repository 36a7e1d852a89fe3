"""From a selection to a fitted model, and what every fitted model can do."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from hstd_r._version import __version__
from hstd_r.bridge.calls import versions
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats, row_name
from hstd_r.design.polynomial import Polynomial
from hstd_r.estimators import cautions, responses, scores
from hstd_r.estimators.inputs import Supervised
from hstd_r.estimators.refit import refit_table
from hstd_r.inputs import parameters
from hstd_r.selectors.problem import Problem, Selection

# With the largest offset, exp() of this is still finite.
_LARGEST_EXPONENT = 600


class HierarchicalModel(Supervised):
    """A fitted polynomial, whatever selected its terms.

    A subclass's ``fit`` calls `_problem`, perhaps `_with_folds`, then a selector, then `_finish`.
    Beside the public attributes, a fit leaves ``_polynomial_``, ``_family_``, ``_has_offset_``,
    ``_has_weights_``, and y's name and length as ``_response_`` and ``_rows_``.
    """

    # A subclass's own fitted attributes, for the model file: numbers, text, tuples, arrays, frames.
    _stored: ClassVar[tuple[str, ...]] = ()

    def _finish(
        self,
        problem: Problem,
        selection: Selection,
        engine: str,
        seed: int | None = None,
        used_r: bool = True,
    ) -> None:
        """Transform the selection back and set the fitted attributes."""
        if not (np.isfinite(selection.coef).all() and np.isfinite(selection.intercept).all()):
            raise ValueError(
                "The selector returned coefficients that are not finite. Look for extreme values "
                "in X, y, the weights and the offset."
            )
        cautions.check_empty_cells(problem.design, selection.terms[selection.coef.any(axis=1)])
        software = versions() if used_r else dict.fromkeys(("R", "glmnet", "rpy2"))
        self._adopt(
            Polynomial.of(problem.design, selection.terms, selection.coef, selection.intercept),
            problem.family,
            {"hstd_r": __version__, **software, "engine": engine, "seed": seed},
        )

    def _adopt(self, polynomial: Polynomial, family: str, provenance: dict[str, Any]) -> None:
        self._remember_columns(polynomial.encoding)
        self._polynomial_, self._family_ = polynomial, family
        self.provenance_ = provenance
        _, coef, intercept = polynomial.basis.back_transform(polynomial.coef, polynomial.intercept)
        index = pd.Index(polynomial.labels, name="term", dtype=object)
        self.coef_ = self._by_output(coef, index, "coef")
        self.standardized_coef_ = self._by_output(polynomial.coef, index, "standardized_coef")
        if len(intercept) > 1:
            self.intercept_ = pd.Series(intercept, index=self.classes_, name="intercept")
        else:
            self.intercept_ = float(intercept[0])

    def _by_output(self, coef: Floats, index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
        if coef.shape[1] == 1:
            return pd.Series(coef[:, 0], index=index, name=name, copy=True)
        return pd.DataFrame(coef, index=index, columns=self.classes_, copy=True)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_polynomial_")

    def _require_offset(self, offset: Any) -> None:
        if self._has_offset_ and offset is None:
            raise ValueError(
                "The model was fitted with an offset, so it needs one for these rows too. Pass "
                "offset=..., or offset=0 to leave it out."
            )

    def _linear_predictor(self, X: Any, offset: Any) -> Floats:
        """Return one value a row, or past two classes one for each class."""
        check_is_fitted(self)
        polynomial = self._polynomial_
        frame = self._aligned(X, polynomial.encoding)
        self._require_offset(offset)
        with np.errstate(over="ignore", invalid="ignore"):
            predictor = polynomial.predict(frame)
        limit = _LARGEST_EXPONENT if self._family_ == "poisson" else np.inf
        sound = (np.isfinite(predictor) & (predictor < limit)).all(axis=1)
        if not sound.all():
            row = row_name(frame.index, int(sound.argmin()))
            raise ValueError(f"The prediction for {row} overflows. Check its values and units.")
        classes = getattr(self, "classes_", None)
        added = responses.read_offset(offset, X, len(frame), self._family_, classes)
        predictor = predictor[:, 0] if predictor.shape[1] == 1 else predictor
        return predictor if added is None else predictor + added

    def _score(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> float:
        predictor = self._linear_predictor(X, offset)
        outcome, _ = self._outcome(X, len(predictor), y, self._family_, sample_weight, None)
        return scores.score(self._family_, outcome, predictor)

    def _refit_obstacle(self) -> str | None:
        if self._family_ == "multinomial":
            return "more than two classes. Fit and refit one class against the rest"
        return None

    def refit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Fit the model's terms without a penalty, by R's ``lm``, ``glm`` or ``coxph``.

        The standard errors, p-values and intervals are valid only on rows that played no part in
        the selection, the tuning included. On the training rows they are too optimistic, and
        there is a warning.

        Parameters
        ----------
        X, y, sample_weight, offset
            As for ``fit``. The model itself is not changed.
        level : float, default=0.95
            The confidence level: of t intervals for ``lm``, else of Wald intervals.

        Returns
        -------
        pandas.DataFrame
            By term, on the user's scale, after "(Intercept)" except for Cox: ``coef``,
            ``std_error``, ``statistic``, ``p_value``, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        if obstacle := self._refit_obstacle():
            raise ValueError(f"refit has no lm, glm or coxph for {obstacle}.")
        parameters.proper_fraction("level", level)
        self._require_offset(offset)
        values = self._encoding_.encode(self._aligned(X, self._encoding_))
        outcome, classes = self._outcome(X, len(values), y, self._family_, sample_weight, offset)
        self._require_signal(self._family_, outcome, classes)
        table = refit_table(self._polynomial_, self._family_, values, outcome, level)
        cautions.check_weights_given(self._has_weights_, sample_weight)
        if len(values) == self._rows_:
            cautions.check_rows_are_new(values, self._polynomial_)
        return table

    def summary(self) -> pd.DataFrame:
        """Tabulate the terms in the model.

        Returns
        -------
        pandas.DataFrame
            By term: ``kind`` (main, interaction, square), ``coef``, ``standardized_coef`` and
            ``entered``. That is "selected", or "inherited" for a main effect that only a child
            brought in, which is no evidence of an effect of its own. Past two classes there is a
            row for each class that has the term, and a column ``class``.
        """
        check_is_fitted(self)
        basis, standardized = self._polynomial_.basis, self._polynomial_.coef
        in_model = standardized != 0
        if basis.hierarchical:
            for chosen in in_model.T:
                chosen[:] = np.isin(basis.terms, tm.with_parents(basis.terms[chosen]))
        rows, outputs = np.nonzero(in_model)
        table = pd.DataFrame(
            {
                "kind": tm.KIND_NAMES[tm.kind(basis.terms[rows])],
                "coef": self.coef_.to_numpy().reshape(standardized.shape)[rows, outputs],
                "standardized_coef": standardized[rows, outputs],
                "entered": np.where(standardized[rows, outputs] != 0, "selected", "inherited"),
            },
            index=self.coef_.index[rows],
        )
        if standardized.shape[1] > 1:
            table.insert(0, "class", self.classes_[outputs])
        return table
