"""The plots of a fitted model. They load matplotlib when called."""

from typing import TYPE_CHECKING, Any

from hstd_r.estimators.base import Designed, fitted_model
from hstd_r.reporting.rows import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotting(Designed):
    """The plots of any fitted model."""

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
