"""All that a fit yields, and its coefficients as tables. It holds no R object and no row."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hstd_r._version import __version__
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis, Polynomial
from hstd_r.design.constraints import Constraints
from hstd_r.design.encoding import Encoding, Variable
from hstd_r.design.frames import Floats, as_frame, has_names, row_name
from hstd_r.design.guard import warn_of_drift
from hstd_r.design.terms import term_labels
from hstd_r.families.base import Family, Outcome
from hstd_r.inputs.data import aligned, read_offset, read_outcome, require_same_index
from hstd_r.inputs.problem import Problem, Selection
from hstd_r.messages import counted, once_each
from hstd_r.model.coverage import Coverage
from hstd_r.model.diagnostics import NO_ALIASES, Aliases, find_aliases
from hstd_r.model.searches import Penalised, Search


@dataclass(frozen=True, eq=False)
class FittedDesign:
    """What `HierarchicalFeatures` learns: how to build every candidate term."""

    estimator: str
    settings: Mapping[str, Any]
    encoding: Encoding
    basis: Basis
    cautions: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A polynomial, its family, and how they came about.

    Attributes
    ----------
    estimator, settings
        The estimator's class, and its parameters at the time of the fit.
    search
        The selector's record of how it chose.
    response, rows
        The name and the length of the training y.
    cautions
        The warnings of the fit.
    reading
        How the command read the training file, so that it reads later files alike.
    explained
        The share of the training rows' deviance that it explains; None in a file of format 1.
    baseline
        What `Family.baseline` gave.
    aliases
        Rows of a term that the search chose, and a candidate that it is aliased with.
    coverage
        Where the training rows lay; None in a file of format 1.
    follow_up
        For Cox, each stratum's last time, of an event or not; None before format 4.
    """

    estimator: str
    settings: Mapping[str, Any]
    family: Family
    polynomial: Polynomial
    search: Search
    provenance: Mapping[str, Any]
    response: str | None
    rows: int
    has_weights: bool
    has_offset: bool
    cautions: tuple[str, ...] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    explained: float | None = None
    baseline: Any = None
    aliases: Aliases = field(default_factory=NO_ALIASES.copy)
    coverage: Coverage | None = None
    has_groups: bool = False
    follow_up: dict[int, float] | None = None

    @property
    def encoding(self) -> Encoding:
        """The columns of X, and the encoded columns made of them."""
        return self.polynomial.encoding

    @property
    def basis(self) -> Basis:
        """The terms in the model."""
        return self.polynomial.basis

    @property
    def unreduced(self) -> "FittedModel":
        """The model that this one is a reduction of, or else itself."""
        return self.search.full if isinstance(self.search, Reduction) else self

    @property
    def means(self) -> Floats:
        """The training mean of each encoded column, weighted if the rows were."""
        weighted = self.coverage.means if self.coverage else None
        return self.polynomial.ranges[1] if weighted is None else weighted

    @cached_property
    def original(self) -> tuple[Floats, Floats]:
        """The terms × outputs coefficients and the intercepts, on the user's scale."""
        return self.basis.back_transform(self.polynomial.coef, self.polynomial.intercept)[1:]

    @cached_property
    def constraints(self) -> Constraints:
        """What the user declared of the variables."""
        return Constraints.of(self.settings, (v.name for v in self.encoding.variables))

    @cached_property
    def kept(self) -> tm.Terms:
        """The terms that the user asked for, so that no selector judged them."""
        factors = self.settings.get("penalty_factor") or {}
        keep = self.settings.get("keep", ())
        entries = [keep] if isinstance(keep, str) else list(keep) if np.iterable(keep) else []
        entries += [name for name in factors if factors[name] == 0]
        if not entries:
            return tm.NONE
        return np.concatenate(list(map(self.encoding.parser("keep").terms, entries)))

    def read(self, X: Any) -> tuple[Polynomial, pd.DataFrame]:
        """Return the polynomial, and the columns of X that it reads, in its order.

        Of a frame, those are the columns in use. An array has to have all, as in scikit-learn.
        """
        if not (self.encoding.named and has_names(X)):
            return self.polynomial, aligned(X, self.encoding, self.estimator)
        compact = self.polynomial.compact
        require_same_index(X=X)
        frame = as_frame(X, needs_columns=False)
        for variable in self.encoding.variables:
            if (
                variable.declared
                and variable.name in frame
                and variable not in compact.encoding.variables
            ):
                variable.check_absent(frame[variable.name])
        return compact, aligned(frame, compact.encoding, self.estimator)

    def check_drift(self, polynomial: Polynomial, frame: pd.DataFrame) -> None:
        """Warn if the guard's rules fire far more often on what `read` gave than in the fit."""
        if self.encoding.guarded:
            variables = polynomial.encoding.variables
            used = [j for j, variable in enumerate(variables) if variable in self._used_variables]
            warn_of_drift([(variables[j], frame.iloc[:, j]) for j in used], self.rows)

    @cached_property
    def _used_variables(self) -> frozenset[Variable]:
        return frozenset(self.polynomial.used_variables)

    def require_offset(self, offset: Any) -> None:
        """Refuse rows that lack the offset which the fit had."""
        if self.has_offset and offset is None:
            raise ValueError(
                "The model was fitted with an offset, so it needs one for these rows too. Pass "
                "offset=..., or offset=0 to leave it out."
            )

    def linear_predictor(self, X: Any, offset: Any = None) -> Floats:
        """Return one value a row, or rows × outputs if there are several."""
        require_same_index(X=X, offset=offset)
        self.require_offset(offset)
        with once_each(), np.errstate(over="ignore", invalid="ignore"):
            polynomial, frame = self.read(X)
            eta = polynomial.predict(frame)
            self.check_drift(polynomial, frame)
        sound = (np.isfinite(eta) & (eta < self.family.largest_eta)).all(axis=1)
        if not sound.all():
            row = row_name(frame.index, int(sound.argmin()))
            raise ValueError(f"The prediction for {row} overflows. Check its values and units.")
        added = read_offset(offset, X, len(frame), self.family)
        eta = eta[:, 0] if eta.shape[1] == 1 else eta
        return eta if added is None else eta + added

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """Return the mean, the likeliest class, or for Cox the linear predictor."""
        return self.family.predict(self.linear_predictor(X, offset))

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> float:
        """Return the family's score."""
        eta = self.linear_predictor(X, offset)
        require_same_index(y=y, offset=offset)
        outcome = read_outcome(self.family, X, len(eta), y, sample_weight, strata=strata)
        return self.family.score(outcome, eta)


@dataclass(frozen=True, eq=False)
class Reduction(Search):
    """A projection of a lasso's model on fewer terms. It holds a model, so it is defined here.

    Attributes
    ----------
    full, full_size, full_loss
        That model, its number of terms and its held-out loss by ``measure``.
    size
        The number of terms, in which the main effects of one factor's levels count as one.
    sizes
        A row for each ``n_terms``, with its held-out loss and the difference from the full model's.
    """

    method = "reduction"
    has_own_heredity = True
    has_efron_baseline = True
    tuning_caption = f"Of the full model. {Penalised.tuning_caption}"

    full: FittedModel
    full_size: int
    full_loss: float
    measure: str
    size: int
    sizes: pd.DataFrame

    def attributes(self) -> dict[str, Any]:
        sizes = self.sizes.set_index("n_terms")
        sizes.attrs = {"loss": self.measure, "full_terms": self.full_size}
        return self.full.search.attributes() | {"sizes_": sizes}

    @property
    def tuned_by(self) -> str | None:
        return self.full.search.tuned_by

    @property
    def has_tuning_curve(self) -> bool:
        return self.full.search.has_tuning_curve

    def choice(self, settings: Mapping[str, Any], engine: str) -> str:
        row = self.sizes[self.sizes["n_terms"] <= self.size].iloc[-1]
        cost, error = row[["difference", "difference_se"]] / (self.full_loss or 1.0)
        return (
            f"Reduced from {counted(self.full_size, 'term')}, which changes the held-out loss by "
            f"{round(cost, 3) + 0.0:+.1%} (SE {error:.1%})"
        )


def build_model(
    estimator: str,
    settings: Mapping[str, Any],
    problem: Problem,
    selection: Selection,
    search: Search,
) -> FittedModel:
    """Return the model that a selector found for a problem."""
    if not (np.isfinite(selection.coef).all() and np.isfinite(selection.intercept).all()):
        raise ValueError(
            "The selector returned coefficients that are not finite. Look for extreme values "
            "in X, y, the weights and the offset."
        )
    design = problem.design
    family = problem.family
    outcome = problem.outcome
    selected = selection.terms[selection.coef.any(axis=1)]
    aliases = find_aliases(design, np.union1d(selected, search.other_terms))
    polynomial = design.polynomial(selection.terms, selection.coef, selection.intercept)
    explained = selection.explained
    baseline = None
    if explained is None or not family.has_intercept:
        etas = polynomial.basis.predict(design.values, polynomial.coef, polynomial.intercept)
        explained = family.explained(outcome, etas) if explained is None else explained
        baseline = baseline_of(problem, etas, search)
    software = selection.software or dict.fromkeys(("R", "glmnet", "rpy2"))
    return FittedModel(
        estimator,
        settings,
        problem.family,
        polynomial,
        search,
        {"hstd_r": __version__, **software, "engine": selection.engine, "seed": problem.seed},
        problem.response,
        len(outcome.y),
        problem.has_weights,
        outcome.offset is not None,
        explained=explained,
        baseline=baseline,
        follow_up=None if baseline is None else _follow_up(outcome.counted()),
        aliases=aliases,
    )


def _follow_up(outcome: Outcome) -> dict[int, float]:
    strata = np.zeros(len(outcome.y), int) if outcome.strata is None else outcome.strata
    return pd.Series(outcome.y[:, -2]).groupby(strata).max().to_dict()


def baseline_of(problem: Problem, etas: Floats, search: Search | type[Search]) -> Any:
    """Return the family's baseline, from the training rows' predictors less the offset."""
    offset = problem.outcome.offset
    eta = etas[:, 0] if offset is None or offset.ndim > 1 else etas[:, 0] + offset
    return problem.family.baseline(problem.outcome, eta, efron=search.has_efron_baseline)


def term_index(labels: list[str]) -> pd.Index:
    """Return the index of a table by term."""
    return pd.Index(labels, name="term", dtype=object)


def fitted_attributes(model: FittedModel) -> dict[str, Any]:
    """Return the fitted attributes that an estimator shows, each a copy."""
    (coef, intercept) = model.original
    outputs = model.family.outputs
    found = {
        "coef_": _by_output(model, coef, "coef"),
        "standardized_coef_": _by_output(model, model.polynomial.coef, "standardized_coef"),
        "intercept_": float(intercept[0])
        if outputs is None
        else pd.Series(intercept, index=outputs, name="intercept", copy=True),
        "provenance_": dict(model.provenance),
        "feature_importances_": _importances(model),
    }
    if model.family.settable:
        found["family_args_"] = model.family.user_args
    if model.family.has_classes:
        found["classes_"] = model.family.labels
    return found | model.search.attributes()


def _importances(model: FittedModel) -> Floats:
    """Return, for each column of X, the length of its terms' standardized coefficients."""
    terms = model.basis.terms
    squares = (model.polynomial.coef**2).sum(axis=1)
    left, right = (model.encoding.sources[side(terms)] for side in (tm.first, tm.second))
    count = len(model.encoding.variables)
    total = np.bincount(left, squares, count) + np.bincount(right, squares * (left != right), count)
    return np.sqrt(total)


def _by_output(model: FittedModel, coef: Floats, name: str) -> pd.Series | pd.DataFrame:
    index = term_index(model.polynomial.labels)
    if model.family.outputs is None:
        return pd.Series(coef[:, 0], index=index, name=name, copy=True)
    return pd.DataFrame(coef, index=index, columns=model.family.outputs, copy=True)


def term_table(model: FittedModel) -> pd.DataFrame:
    """Tabulate the terms, with a row for each output that has the term."""
    basis = model.basis
    standardized = model.polynomial.coef
    in_model = standardized != 0
    if basis.hierarchical:
        for chosen in in_model.T:
            chosen[:] = np.isin(basis.terms, tm.with_parents(basis.terms[chosen]))
    rows, outputs = np.nonzero(in_model)
    chosen_by = np.where(np.isin(basis.terms, model.kept), "kept", "selected")
    table = pd.DataFrame(
        {
            "kind": tm.KIND_NAMES[tm.kind(basis.terms[rows])],
            "coef": model.original[0][rows, outputs],
            "standardized_coef": standardized[rows, outputs],
            "entered": np.where(standardized[rows, outputs] != 0, chosen_by[rows], "inherited"),
        },
        index=term_index(model.polynomial.labels)[rows],
    )
    if aliases := alias_labels(model):
        table["aliases"] = [", ".join(aliases.get(label, ())) for label in table.index]
    if model.family.outputs is not None:
        table.insert(0, model.family.output, model.family.outputs[outputs])
    return table


def alias_labels(model: FittedModel) -> dict[str, list[str]]:
    """Name the aliases of each selected term that has any."""
    selected = model.polynomial.selected
    pairs = model.aliases[np.isin(model.aliases[:, 0], selected)]
    found: dict[str, list[str]] = {}
    for term, alias in zip(*(term_labels(s, model.encoding.labels) for s in pairs.T), strict=True):
        found.setdefault(term, []).append(alias)
    return found
