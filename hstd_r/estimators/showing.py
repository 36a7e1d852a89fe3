"""The methods by which a fitted model shows itself. They load matplotlib and Jinja when called."""

import copy
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn import get_config

from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.plotting import Plotting
from hstd_r.reporting.rows import Rows
from hstd_r.reporting.table import as_text, tabulate


class Showing(Plotting):
    """Printing, plots, the HTML report and the export to R, for any fitted model."""

    def __str__(self) -> str:
        return as_text(tabulate(fitted_model(self))) if self.__sklearn_is_fitted__() else repr(self)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # scikit-learn's property is what makes this absent under set_config(display="text").
        diagram = super()._repr_html_
        return self._html_table if self.__sklearn_is_fitted__() else diagram

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**kwargs)
        html = {"text/html": self._html_table()} if get_config()["display"] == "diagram" else {}
        return {"text/plain": str(self), **html}

    def _html_table(self) -> str:
        from hstd_r.reporting.html import render

        return render("hstd_r.reporting", "notebook.html", table=tabulate(fitted_model(self)))

    def report(
        self,
        path: str | os.PathLike[str],
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
        assessment: pd.DataFrame | None = None,
        significance: pd.DataFrame | None = None,
        effects: pd.DataFrame | None = None,
    ) -> None:
        """Write one self-contained HTML page: the findings in words, the tables and the plots.

        Parameters
        ----------
        path : str or path
            Replaced in one step, so a failure leaves an older file whole.
        X, y, sample_weight, offset, strata : optional
            Rows, as for ``fit``. X adds average effects and rugs; y adds partial residuals, and
            residual or calibration plots. The page then shows values of single rows.
        assessment, significance, effects : DataFrame, optional
            What ``assess``, ``significance`` and `effects` returned, to be told and tabulated.
        """
        from hstd_r.reporting.page import write_report

        model = fitted_model(self)
        rows = Rows.read(model, X, y, sample_weight=sample_weight, offset=offset, strata=strata)
        frames = {"effects": effects, "assessment": assessment, "significance": significance}
        write_report(model, path, rows, **frames)

    def export_r(
        self,
        X: Any,
        y: Any,
        directory: str | os.PathLike[str],
        sample_weight: Any = None,
        *,
        offset: Any = None,
        validation: Any = None,
        groups: Any = None,
        strata: Any = None,
    ) -> Path:
        """Write the data and an R script that redoes the fit and compares the coefficients.

        A copy of the model is fitted first, to make sure that these are its data.

        Parameters
        ----------
        X, y, sample_weight, offset, validation, groups, strata
            What ``fit`` was given.
        directory : str or path
            Created if need be. Only the unedited files of an earlier export are replaced.

        Returns
        -------
        pathlib.Path
            The script, to be run with ``Rscript``.
        """
        from hstd_r.reporting.export.refitting import Redo
        from hstd_r.reporting.export.script import export

        extras = {"sample_weight": sample_weight, "offset": offset, "validation": validation}
        extras |= {"groups": groups, "strata": strata}
        given = {name: value for name, value in extras.items() if value is not None}
        model = fitted_model(self)
        twin: Any = copy.copy(self)
        if hasattr(twin, "random_state"):
            twin.random_state = model.provenance["seed"]
        if hasattr(getattr(twin, "cv", None), "split"):
            twin.cv = copy.deepcopy(twin.cv)
        redo = Redo(getattr(twin, "cv", None), lambda: twin._pose(X, y, **given), twin._solve)
        return export(model, redo, X, validation, directory)
