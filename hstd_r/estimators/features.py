"""The design alone, as a scikit-learn transformer."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import TransformerMixin

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats, as_frame, finite_numbers, has_names
from hstd_r.design.memory import require_memory
from hstd_r.design.terms import term_labels
from hstd_r.estimators.base import BaseHierarchical, fitted_model
from hstd_r.estimators.docstrings import documented
from hstd_r.inputs.data import aligned, read_design, require_same_index
from hstd_r.messages import collecting, listed
from hstd_r.model.fitted import FittedDesign, term_index
from hstd_r.types import Forbidden, MissingValues, Names, Pairs, PerRow, Table

_TOO_LARGE = 'Choose fewer interactions, or use HierarchicalLasso(engine="screened").'


@documented
class HierarchicalFeatures(TransformerMixin, BaseHierarchical):
    """Standardized main effects, pairs and squares, for a selector of your own. Needs no R."""

    def __init__(
        self,
        *,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Pairs = True,
        squares: bool | Names = True,
        guard: bool = False,
        missing_values: MissingValues = None,
        reference: dict[str, Any] | None = None,
        shapes: dict[str, str] | None = None,
        forbid: Forbidden = None,
    ) -> None:
        self._set_parameters(locals())

    def fit(self, X: Table, y: PerRow | None = None) -> "HierarchicalFeatures":
        """Learn the levels, centres and scales.

        Parameters
        ----------
        y
            Ignored.

        Returns
        -------
        self
        """
        require_same_index(X=X)
        with collecting() as cautions:
            design = read_design(as_frame(X), has_names(X), self._design_settings())
            basis = design.basis(design.all_terms(1, _TOO_LARGE))
        name = type(self).__name__
        settings = self._parameters()
        self._set_fitted_attributes(
            FittedDesign(name, settings, design.encoding, basis, tuple(cautions))
        )
        return self

    def transform(self, X: Table) -> Floats:
        """Build the design: main effects, then pairs, then squares.

        Returns
        -------
        numpy.ndarray of shape (rows, terms)
            A DataFrame after ``set_output(transform="pandas")``.
        """
        fitted = fitted_model(self)
        frame = aligned(X, fitted.encoding, fitted.estimator)
        count = len(fitted.basis.terms)
        work = f"A design of {len(frame):,} rows × {count:,} terms"
        require_memory(8 * len(frame) * count, work, "Transform fewer rows at a time.")
        return fitted.basis.matrix(fitted.encoding.encode(frame))

    def get_feature_names_out(self, input_features: Names | None = None) -> NDArray:
        """Name the columns of the design.

        Parameters
        ----------
        input_features : list of str
            The names of X's columns, for a fit on an array.

        Returns
        -------
        numpy.ndarray of str
        """
        fitted = fitted_model(self)
        encoding = fitted.encoding
        if input_features is not None:
            encoding = encoding.renamed([str(name) for name in input_features])
        return np.array(term_labels(fitted.basis.terms, encoding.labels), dtype=object)

    def back_transform(self, coef: PerRow, intercept: float = 0.0) -> tuple[pd.Series, float]:
        """Express a model of the design's columns in terms of the user's own.

        Parameters
        ----------
        coef : array of shape (terms,) or pandas.Series
            A coefficient for each column of the design. A Series with names is matched by name,
            and the terms that it lacks are 0.
        intercept : float
            The intercept of that model.

        Returns
        -------
        coef : pandas.Series
            The terms in the model: those that are not 0 and, under heredity, their parents.
        intercept : float
        """
        fitted = fitted_model(self)
        standardized = self._in_design_order(coef)
        given = np.asarray(intercept)
        if given.size != 1 or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
            raise ValueError(f"intercept must be one finite number, not {intercept!r}.")
        terms, values, constant = fitted.basis.back_transform(standardized, given.astype(float))
        chosen = terms[standardized != 0]
        in_model = np.isin(terms, tm.with_parents(chosen) if fitted.basis.hierarchical else chosen)
        labels = term_labels(terms[in_model], fitted.encoding.labels)
        return pd.Series(values[in_model], index=term_index(labels), name="coef"), float(constant)

    def _in_design_order(self, coef: Any) -> Floats:
        count = len(fitted_model(self).basis.terms)
        coef = coef.squeeze() if isinstance(coef, pd.DataFrame) and coef.size > 1 else coef
        if isinstance(coef, pd.Series) and not coef.index.equals(pd.RangeIndex(len(coef))):
            names = pd.Index(self.get_feature_names_out())
            wrong = coef.index[~coef.index.isin(names) | coef.index.duplicated()]
            if len(wrong):
                raise ValueError(
                    f"coef has unknown or repeated terms: {listed(wrong)}. Use the names of "
                    "get_feature_names_out(), each once."
                )
            coef = coef.reindex(names, fill_value=0.0)
        if np.size(coef) != count or np.squeeze(coef).ndim > 1:
            raise ValueError(
                f"coef has shape {np.shape(coef)}, but the design has {count} columns. Pass one "
                "coefficient for each, and the intercept apart."
            )
        return finite_numbers(pd.Series(np.ravel(coef)), "coef")
