"""What a fitted model answers: tables, plots, exports and predictions.

Each method hands over to a layer below, which loads matplotlib or Jinja only then.
"""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import pandas as pd
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import ClassifierMixin, RegressorMixin

from hstd_r.design.frames import Floats
from hstd_r.estimators.base import BaseHierarchical, fitted_model
from hstd_r.families.base import Family
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs.parameters import one_of
from hstd_r.model.fitted import term_table
from hstd_r.postfit.effects import effects
from hstd_r.postfit.evaluation import evaluate
from hstd_r.postfit.explain import explain
from hstd_r.postfit.lookup import lookup_tables
from hstd_r.postfit.optimum import no_optimum_reason, optimum
from hstd_r.postfit.refit import no_refit_reason, refit
from hstd_r.postfit.survival import no_survival_reason, predict_survival
from hstd_r.reporting.by_variable import variable_table
from hstd_r.reporting.rows import ShownRows
from hstd_r.reporting.table import as_text, tabulate
from hstd_r.types import Bounds, FilePath, Numbers, PerRow, Table, ValidationSet, Values

_Method = TypeVar("_Method", bound=Callable)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class UnavailableError(AttributeError, ValueError):
    """A method that cannot work for this model, and that ``hasattr`` therefore does not find."""


def unavailable_for(reason: Callable[[Any], str | None]) -> Callable[[_Method], _Method]:
    """Do as scikit-learn's ``available_if`` does, but with an error that gives the reason."""

    class Conditional:
        def __init__(self, method: Callable) -> None:
            self._method = method

        def __get__(self, model: "HierarchicalModel | None", owner: type) -> Callable:
            if model is None:
                return self._method
            if message := reason(model):
                raise UnavailableError(message)
            return MethodType(self._method, model)

    return cast(Callable[[_Method], _Method], Conditional)


class HierarchicalModel(BaseHierarchical):
    """An estimator that selects terms, and what can be asked of it after its fit."""

    # The methods that cannot work for this kind of estimator, and why.
    _lacks: ClassVar[Mapping[str, str]] = {
        "plot_path": "Only the lasso has a coefficient path. Try plot_tuning()."
    }

    def _family(self) -> Family:
        """Return the family that the parameters describe."""
        raise NotImplementedError

    def _known_family(self) -> Family:
        if self.__sklearn_is_fitted__():
            return fitted_model(self).family
        try:
            return self._family()
        except ValueError:
            return Gaussian()

    def summary(self, by: str = "term") -> pd.DataFrame:
        """Tabulate the terms in the model, or its variables and their pairs.

        Parameters
        ----------
        by : one of "term", "variable"
            What a row is.

        Returns
        -------
        pandas.DataFrame
            By term: ``kind`` (main, interaction, square), ``coef``, ``standardized_coef`` and
            ``entered``. That is "selected", or "inherited" for a main effect that only a child
            brought in, which is no evidence of an effect of its own. A term of ``keep`` is
            "kept". A multiclass model has a row for each class that has the term, and a column
            ``class``; for several responses, ``response``.

            By variable, largest first: ``kind`` (variable, pair); ``sd``, the standard deviation
            over the training rows of its part of the linear predictor; ``share``, its variance
            over the sum of all the parts'; and its ``shape`` in words. If the shares are
            approximate, ``attrs["footing"]`` says why.
        """
        model = fitted_model(self)
        is_by_term = one_of("by", by, ("term", "variable")) == "term"
        return term_table(model) if is_by_term else variable_table(model)

    def tabulate(
        self, *, values: Values | None = None, points: float | None = None
    ) -> pd.DataFrame:
        """Write the model as look-up tables about its base case. This needs no R.

        The rows that match a case add up to its linear predictor, less any offset.

        Parameters
        ----------
        values : dict
            By column, the numbers or levels to list. By default every level, and a number's base,
            knots and bounds, with enough round values between them to interpolate.
        points : float
            Add whole-number ``points``: this many for each doubling of the odds, rate or hazard.

        Returns
        -------
        pandas.DataFrame
            ``variable``, ``value``, ``partner``, ``partner_value`` and ``effect``; under a log or
            logit link, and for Cox, ``ratio`` is its exponential. The first row, "(base)", is the
            base case, whose values are ``attrs["base"]``. ``attrs["rounding"]`` is the greatest
            factor by which rounding the points moves a listed case's odds, rate or hazard.
            Several outputs have their rows in turn, and a column ``class`` or ``response``.
        """
        return lookup_tables(fitted_model(self), values, points)

    def explain(
        self, X: Table, *, pairs: bool = False, background: Table | None = None
    ) -> pd.DataFrame:
        """Split each row's linear predictor, less any offset, exactly among the variables.

        The contributions are interventional Shapley values. This needs no R.

        Parameters
        ----------
        X
            The rows to explain; one will do.
        pairs : bool
            Give each pair of variables a column, instead of half of it to each of the two.
        background : DataFrame or array of shape (rows, columns)
            The rows to compare with. By default the training rows, weighted if they were.

        Returns
        -------
        pandas.DataFrame
            With the index of X: ``baseline``, the background's mean linear predictor, and then each
            variable that the model uses. A row sums to its linear predictor. With several outputs,
            each has a row, and the index a last level ``class`` or ``response``.
        """
        return explain(fitted_model(self), X, pairs, background)

    @unavailable_for(lambda model: no_refit_reason(model._known_family()))
    def refit(
        self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        level: float = 0.95,
        errors: str = "model",
        groups: PerRow | None = None,
    ) -> pd.DataFrame:
        """Fit the model's terms without a penalty, by R's ``lm``, ``glm`` or ``coxph``.

        The standard errors, p-values and intervals are valid only on rows that played no part in
        the selection, the tuning included. On the training rows they are too optimistic, and
        there is a warning. The model itself is not changed.

        Parameters
        ----------
        groups
            For robust errors: rows with the same label may be correlated.

        Returns
        -------
        pandas.DataFrame
            By term, on the user's scale, after "(Intercept)" except for Cox: ``coef``,
            ``std_error``, ``statistic``, ``p_value``, ``lower`` and ``upper``.
        """
        data = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        return refit(fitted_model(self), X, y, level, errors=errors, groups=groups, **data)

    def evaluate(
        self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        groups: PerRow | None = None,
        level: float = 0.95,
        by: PerRow | None = None,
        times: Numbers | None = None,
    ) -> pd.DataFrame:
        """Judge the model as it stands on new rows, with intervals. This needs no R.

        Parameters
        ----------
        groups
            Rows with the same label may be correlated.
        by : str or array of shape (rows,)
            A column of X, "prediction", or a label for each row: compare actual with expected in
            its levels, or in up to ten bands if it has more than twelve numbers.
        times : float or list of float
            For a Cox model: also judge the risk of an event by these times. With ``by``, just one.

        Returns
        -------
        pandas.DataFrame
            By measure: ``estimate``, ``lower`` and ``upper``. With ``by``: ``weight``, ``actual``,
            ``expected``, and the ``lower`` and ``upper`` of the actual. Several outputs have their
            rows in turn, and a column ``class`` or ``response``. ``attrs`` has the number of
            ``rows``, ``is_training``, and the ``reasons`` for any NaN.
        """
        data = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        return evaluate(
            fitted_model(self), X, y, groups=groups, level=level, by=by, times=times, **data
        )

    def effects(
        self,
        X: Table,
        by: PerRow | None = None,
        y: PerRow | None = None,
        *,
        sample_weight: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        level: float = 0.95,
        errors: str = "model",
        groups: PerRow | None = None,
    ) -> pd.DataFrame:
        """Average each predictor's effect over the rows of X, on the response's scale.

        A contrast leaves out the rows that it would move to a pair of levels that has a term but no
        training row. With no row left, it is NaN.

        Parameters
        ----------
        X
            The rows to average over.
        by : str or array of shape (rows,)
            A column of X, or a label for each row, to average within. A numeric predictor with more
            than six values is cut at its weighted quartiles.
        y : Series or array of shape (rows,)
            The response of rows that played no part in the selection. The estimates are then not
            this model's but those of its unpenalised `refit` to these rows, and have intervals.
        groups
            For robust errors: rows with the same label may be correlated.

        Returns
        -------
        pandas.DataFrame
            By predictor and level, and then by subgroup. ``effect`` is the mean slope of a numeric
            predictor, or the mean contrast of a level with the reference, or of 1 with 0; for Cox,
            in the log hazard. It is 0 for a predictor that the model lacks. Where the link has one,
            ``odds_ratio``, ``rate_ratio``, ``mean_ratio`` or ``hazard_ratio`` is the geometric mean
            of the rows' ratios. Given y, ``lower`` and ``upper`` follow, as do
            ``odds_ratio_lower`` and the like. Several outputs have a row each, as in `summary`.
            If one unit is no natural step for some predictor, ``odds_ratio_per_step`` or the like
            gives the ratio for a round ``step`` of so many units.
            ``attrs["estimates"]`` is "model" or "refit".
        """
        data = {
            "sample_weight": sample_weight,
            "offset": offset,
            "strata": strata,
            "groups": groups,
        }
        return effects(fitted_model(self), X, y, by, level, errors, data)

    @unavailable_for(lambda model: no_optimum_reason(model._known_family()))
    def optimum(self, goal: str, bounds: Bounds | None = None) -> pd.Series:
        """Find the predictors' values that make the prediction greatest or least.

        Parameters
        ----------
        goal : one of "max", "min"
            Whether to seek the greatest prediction or the least.
        bounds : dict
            By column: ``(low, high)``, where None is the training range's end; a list of levels; or
            one value to hold it at. By default the training range, and every level.

        Returns
        -------
        pandas.Series
            By column, with a name that sums up ``attrs``: the ``shape`` of the linear predictor
            (peak, bowl, ridge, saddle or plane), the numbers that are ``on_bound``, the
            ``prediction`` with no offset, the ``unused`` columns, which get their reference level
            or their mean (under the guard, median), and whether the search was ``exhaustive``. If
            too many predictors are linked for that, it is the best of 1,000 local searches.
        """
        return optimum(fitted_model(self), goal, bounds)

    def plot_interactions(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a map of the selected pairs and squares, coloured by standardized coefficient.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.interactions import plot_interactions

        return plot_interactions(fitted_model(self), ax)

    def plot_shapes(self, X: Table | None = None, *, output: object = None) -> "Figure":
        """Draw the nine largest variables and pairs, on one scale: that of the linear predictor.

        Parameters
        ----------
        X
            Rows to draw as a rug.
        output : label
            The one class or response to draw. By default each gets a row of its three largest.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hstd_r.reporting.plots.shapes import plot_shapes

        model = fitted_model(self)
        return plot_shapes(model, ShownRows.read(model, X, None, sample_weight=None), output)

    def plot_effect(
        self,
        name: str,
        other: str | None = None,
        ax: "Axes | None" = None,
        *,
        X: Table | None = None,
        y: PerRow | None = None,
        sample_weight: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        output: object = None,
    ) -> "Axes":
        """Draw the fitted response over one predictor, or two, where the training rows lay.

        The other predictors stay at their training means, a factor at the shares of its levels,
        and any offset at 0.

        Parameters
        ----------
        name : str
            The column to draw: a numeric predictor or a factor.
        other : str
            A second column, to draw the two together.
        X
            Rows to draw as a rug.
        y
            Their response, which adds partial residuals.
        output : label
            The one class or response to draw, of a model that has several.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.effect import plot_effect

        model = fitted_model(self)
        rows = ShownRows.read(
            model, X, y, sample_weight=sample_weight, offset=offset, strata=strata
        )
        return plot_effect(model, name, other, ax, rows, output)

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
        path: FilePath,
        X: Table | None = None,
        y: PerRow | None = None,
        *,
        sample_weight: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        assessment: pd.DataFrame | None = None,
        significance: pd.DataFrame | None = None,
        effects: pd.DataFrame | None = None,
    ) -> None:
        """Write one self-contained HTML page: the findings in words, the tables and the plots.

        Parameters
        ----------
        path : str or path
            Replaced in one step, so a failure leaves an older file whole.
        X
            Adds average effects and rugs. The page then shows values of single rows.
        y
            Adds the measures and checks of `evaluate`, partial residuals and residual plots.
        assessment : DataFrame
            What ``assess`` returned, to be told and tabulated.
        significance : DataFrame
            What ``significance`` returned.
        effects : DataFrame
            What `effects` returned.
        """
        from hstd_r.reporting.page import write_report

        model = fitted_model(self)
        rows = ShownRows.read(
            model, X, y, sample_weight=sample_weight, offset=offset, strata=strata
        )
        frames = {"effects": effects, "assessment": assessment, "significance": significance}
        write_report(model, path, rows, **frames)

    @unavailable_for(lambda model: model._lacks.get("plot_path"))
    def plot_path(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each standardized coefficient against the penalty, and mark the chosen one.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.search import plot_path

        model = fitted_model(self).unreduced
        return plot_path(model, model.search, ax)

    @unavailable_for(lambda model: model._lacks.get("plot_tuning"))
    def plot_tuning(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the held-out loss against the penalty, or for stepwise the criterion by move.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.search import plot_tuning

        return plot_tuning(fitted_model(self), ax)

    def plot_calibration(
        self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        by: str = "prediction",
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        groups: PerRow | None = None,
        level: float = 0.95,
        times: Numbers | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the table of `evaluate`: actual against expected, over bars of weight or exposure.

        Parameters
        ----------
        by : str
            "prediction", or the name of a column of X, whose levels or bands go along the plot.
        groups
            Rows with the same label may be dependent, and the intervals allow for that.
        level
            The confidence level of the intervals.
        times : float
            For Cox: compare the risks of an event by this time, and not the counts of events.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.postfit.evaluation import evaluate
        from hstd_r.reporting.plots.diagnostics import plot_calibration

        model = fitted_model(self)
        data: dict[str, Any] = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        by = "prediction" if by is None else by
        table = evaluate(model, X, y, groups=groups, level=level, by=by, times=times, **data)
        return plot_calibration(model, table, times, ax)

    @unavailable_for(lambda model: no_survival_reason(model._known_family()))
    def plot_survival(
        self,
        X: Table | None = None,
        ax: "Axes | None" = None,
        *,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
    ) -> "Axes":
        """Draw a Cox model's survival curves.

        Parameters
        ----------
        X
            Up to eight rows get a curve each. More get the curves of their 10th, 50th and 90th
            percentile of risk, or of each stratum's median. By default, a row of training means.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.survival import plot_survival

        return plot_survival(fitted_model(self), X, ax, offset, strata)

    @unavailable_for(lambda model: model._lacks.get("export_r"))
    def export_r(
        self,
        X: Table,
        y: PerRow,
        directory: FilePath,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
        validation: ValidationSet | None = None,
        groups: PerRow | None = None,
        strata: PerRow | None = None,
    ) -> Path:
        """Write the data and an R script that redoes the fit and compares the coefficients.

        Give it what ``fit`` was given. A copy of the model is fitted first, to make sure of that.

        Parameters
        ----------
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
        twin._fixed_guards = model.unreduced.encoding.variables
        if hasattr(twin, "random_state"):
            twin.random_state = model.provenance["seed"]
        if hasattr(getattr(twin, "cv", None), "split"):
            twin.cv = copy.deepcopy(twin.cv)
        redo = Redo(
            getattr(twin, "cv", None),
            lambda: twin._validate(X, y, **given),
            twin._select,
            twin._build_result,
        )
        return export(model, redo, X, validation, directory)

    def to_code(
        self, language: str, *, times: Numbers | None = None, table: str | None = None
    ) -> str:
        """Write the prediction as code, with the guard's filling and clipping.

        Parameters
        ----------
        language : one of "sql", "python", "r", "latex"
            One SQL expression over the raw columns; a Python function ``predict(row)`` of a dict;
            an R function of a data frame; or the formula for a paper.
        times : float or list of float
            For a Cox model: give the baseline survival, and the risk of an event by these times.
        table : str
            For SQL: write a whole query of this table or view, such as ``"sales.policies"``.

        Returns
        -------
        str
        """
        from hstd_r.reporting.formula.code import to_code

        return to_code(fitted_model(self), language, times, table)

    def to_excel(self, path: FilePath, *, times: Numbers | None = None) -> None:
        """Write a workbook in which one types a row, and live formulas give the prediction.

        Parameters
        ----------
        path : str or path
            The ``.xlsx`` file to write.
        times : float or list of float
            For a Cox model: give the baseline survival, and the risk of an event by these times.
        """
        from hstd_r.reporting.formula.workbook import to_excel

        to_excel(fitted_model(self), path, times)


class Regressor(RegressorMixin, HierarchicalModel):
    """A model of numbers, counts or survival times."""

    def predict(self, X: Table, *, offset: PerRow | None = None) -> Floats:
        """Predict the response's mean, or for Cox the linear predictor. This needs no R.

        Returns
        -------
        numpy.ndarray of shape (rows,)
        """
        return fitted_model(self).predict(X, offset)

    def score(
        self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
    ) -> float:
        """Return R², or for Cox Harrell's concordance.

        Returns
        -------
        float
        """
        return fitted_model(self).score(X, y, sample_weight, offset, strata)

    @unavailable_for(lambda model: no_survival_reason(model._known_family()))
    def predict_survival(
        self,
        X: Table,
        times: Numbers | None = None,
        *,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
    ) -> pd.DataFrame:
        """Predict a Cox model's survival curves, as R's ``survfit`` does. This needs no R.

        Parameters
        ----------
        times : float or list of float
            By default, the times of the training rows' events. A time beyond their last follow-up
            gets a warning, as the curve is flat there.
        strata : array of shape (rows,) or one label
            Required if the fit had them.

        Returns
        -------
        pandas.DataFrame
            Rows × times: the probability of having had no event by then.
        """
        return predict_survival(fitted_model(self), X, times, offset, strata)


class Classifier(ClassifierMixin, HierarchicalModel):
    """A model of two or more classes."""

    def decision_function(self, X: Table, *, offset: PerRow | None = None) -> Floats:
        """Return the log-odds of the second class, or if multiclass each class's predictor.

        Returns
        -------
        numpy.ndarray of shape (rows,) or (rows, classes)
        """
        return fitted_model(self).linear_predictor(X, offset)

    def predict_proba(self, X: Table, *, offset: PerRow | None = None) -> Floats:
        """Return the probability of each class, in the order of ``classes_``.

        Returns
        -------
        numpy.ndarray of shape (rows, classes)
        """
        model = fitted_model(self)
        return model.family.probabilities(model.linear_predictor(X, offset))

    def predict(self, X: Table, *, offset: PerRow | None = None) -> NDArray:
        """Return the likeliest class.

        Returns
        -------
        numpy.ndarray of shape (rows,)
        """
        return fitted_model(self).predict(X, offset)

    def score(
        self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
    ) -> float:
        """Return the accuracy."""
        return fitted_model(self).score(X, y, sample_weight, offset)
