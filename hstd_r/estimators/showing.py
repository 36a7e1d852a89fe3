"""The methods by which a fitted model shows itself. They load matplotlib and Jinja when called."""

import copy
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from sklearn import get_config

from hstd_r.estimators.base import Designed, fitted_model
from hstd_r.reporting.rows import Rows
from hstd_r.reporting.table import as_text, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Showing(Designed):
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

    def plot_path(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each standardized coefficient against the penalty, and mark the chosen one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.path import plot_path

        return plot_path(fitted_model(self), ax)

    def plot_tuning(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the held-out loss against the penalty, or for stepwise the criterion by move.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.tuning import plot_tuning

        return plot_tuning(fitted_model(self), ax)

    def plot_interactions(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a map of the selected pairs and squares, coloured by standardized coefficient.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.interactions import plot_interactions

        return plot_interactions(fitted_model(self), ax)

    def plot_effect(
        self,
        name: Any,
        other: Any = None,
        ax: "Axes | None" = None,
        *,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
        output: Any = None,
    ) -> "Axes":
        """Draw the fitted response over one predictor, or two, where the training rows lay.

        The other predictors stay at their training means, a factor at the shares of its levels,
        and any offset at 0.

        Parameters
        ----------
        name, other : str
            Columns of X: numbers or factors.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.
        X, y, sample_weight, offset, strata : optional
            Rows, as for ``fit``. X adds a rug, and y partial residuals.
        output : optional
            The one class or response to draw, of a model that has several.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.effect import plot_effect

        model = fitted_model(self)
        rows = Rows.read(model, X, y, sample_weight=sample_weight, offset=offset, strata=strata)
        return plot_effect(model, name, other, ax, rows, output)

    def plot_survival(
        self, X: Any = None, ax: "Axes | None" = None, *, offset: Any = None, strata: Any = None
    ) -> "Axes":
        """Draw a Cox model's survival curves.

        Parameters
        ----------
        X, offset, strata : optional
            Up to eight rows get a curve each. More get the curves of their 10th, 50th and 90th
            percentile of risk, or of each stratum's median. By default, a row of training means.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.survival import plot_survival

        return plot_survival(fitted_model(self), X, ax, offset, strata)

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
