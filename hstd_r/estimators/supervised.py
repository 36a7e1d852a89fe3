"""The way of every fit: pose a problem, let a selector solve it, and adopt the model."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hstd_r.cautions import collecting
from hstd_r.design.frames import as_frame
from hstd_r.estimators.answers import Answers
from hstd_r.estimators.showing import Showing
from hstd_r.families.base import Family
from hstd_r.inputs.problem import Problem, read_problem
from hstd_r.model import coefficients
from hstd_r.model.concluding import conclude
from hstd_r.model.coverage import Coverage
from hstd_r.model.doubts import check_terms
from hstd_r.model.fitted import FittedDesign, FittedModel
from hstd_r.model.searches import Search
from hstd_r.selectors import progress
from hstd_r.selectors.selection import Selection

_Self = TypeVar("_Self", bound="HierarchicalModel")


class HierarchicalModel(Answers, Showing):
    """An estimator that selects terms. A subclass has `_pose` and `_solve`, and calls `_fit`."""

    def _pose(self, X: Any, y: Any, **data: Any) -> tuple[Problem, Any]:
        """Check the arguments of ``fit`` and the parameters; return the selector's options too."""
        raise NotImplementedError

    def _solve(self, problem: Problem, options: Any) -> FittedModel:
        """Run the selector, and `_conclude`."""
        raise NotImplementedError

    def _fit(self: _Self, X: Any, y: Any, **data: Any) -> _Self:
        with collecting() as cautions, progress.showing():
            problem, options = self._pose(X, y, **data)
            model = self._solve(problem, options)
            terms = np.union1d(model.basis.terms, model.search.other_terms)
            coverage = Coverage.of(as_frame(X), problem.design, terms)
            if not self.guard:
                check_terms(problem.design, model, coverage)
        model = replace(model, coverage=coverage, has_groups=data.get("groups") is not None)
        self._adopt(replace(model, cautions=tuple(cautions)))
        return self

    def _problem(self, family: Family, X: Any, y: Any, **data: Any) -> Problem:
        return read_problem(type(self).__name__, self._design_settings(), family, X, y, **data)

    def _conclude(self, problem: Problem, selection: Selection, search: Search) -> FittedModel:
        return conclude(type(self).__name__, self._parameters(), problem, selection, search)

    def _adopt(self, fitted: FittedModel | FittedDesign, **attributes: Any) -> None:
        assert isinstance(fitted, FittedModel)
        super()._adopt(fitted, **coefficients.attributes(fitted), **attributes)
