"""Which of glmnet's own engines fits a design: the dense, the Gram or the screened one."""

from hstd_r.design.memory import fits_in_memory
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Message
from hstd_r.selectors.lasso.glmnet import GLMNET_COPIES, DenseEngine, Engine
from hstd_r.selectors.lasso.gram import GramEngine
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.scoring import can_tune
from hstd_r.selectors.lasso.screened.path import SHORTER_PATH, ScreenedEngine, unsupported_reason
from hstd_r.selectors.lasso.screened.scan import stored_bytes

# Screening pays when few of many terms can enter: a lasso selects no more than there are rows.
_ALWAYS_DENSE_TERMS = 50_000
_DENSE_TERMS_PER_ROW = 100
# Nearer to a ridge, too many terms enter for that.
_MIN_L1_RATIO = 0.1
_WORKING_TERMS_PER_ROW = 3
# Summing cross-products first pays only for a design that is both large and tall.
_MIN_GRAM_CELLS = 2**21
_MIN_GRAM_ROWS_PER_TERM = 10
# About the least that a path takes for each cell of its design.
_DENSE_SECONDS, _SCREENED_SECONDS = 1e-7, 3e-10


def choose_engine(problem: Problem, options: LassoOptions) -> Engine:
    """Return the engine that was asked for, or else the one that is likely to be fastest."""
    design = problem.design
    rows = len(design.values)
    cells = rows * design.candidates.count
    wants_screen = options.engine == "screened"
    if options.engine == "auto" and _screening_pays(problem, options):
        wants_screen = not unsupported_reason(problem, options)
    if wants_screen:
        if reason := unsupported_reason(problem, options):
            raise ValueError(
                f'engine="screened" cannot {reason}. Change that, or use engine="dense".'
            )
        memory = _working_bytes(problem) + stored_bytes(rows, len(design.candidates.groups))
        return ScreenedEngine(problem, seconds=_SCREENED_SECONDS * cells, memory=memory)

    memory = _bytes(rows, design.candidates.count)
    remedy = (
        "" if fits_in_memory(memory) else _remedy(problem, unsupported_reason(problem, options))
    )
    if _gram_pays(problem):
        return GramEngine.of(problem, remedy)
    terms = design.all_terms(GLMNET_COPIES, remedy)
    uses_blas = not problem.family.is_compiled(problem.outcome)
    seconds = _DENSE_SECONDS * cells
    return DenseEngine(problem, terms, seconds=seconds, memory=memory, uses_blas=uses_blas)


def can_defer(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether cv.glmnet itself could tune this fit."""
    memory = _bytes(len(problem.outcome.y), problem.design.candidates.count)
    is_plain = not options.max_terms and options.engine != "screened"
    return is_plain and can_tune(problem, options) and fits_in_memory(memory)


def _gram_pays(problem: Problem) -> bool:
    """Tell whether this is least squares on a large tall design."""
    rows = len(problem.outcome.y)
    terms = problem.design.candidates.count
    paths = 1 + problem.n_splits
    return (
        problem.family.least_squares
        and problem.family.width == 1
        and terms > 1
        and rows * terms * paths >= _MIN_GRAM_CELLS
        and rows >= max(_MIN_GRAM_ROWS_PER_TERM, paths / 2) * terms
        # glmnet and cv.glmnet have other rules for wide training sets and for small folds.
        and all(len(a) > terms and len(b) >= 3 for a, b in problem.each_split())
    )


def _screening_pays(problem: Problem, options: LassoOptions) -> bool:
    rows = len(problem.outcome.y)
    terms = problem.design.candidates.count
    if not fits_in_memory(_bytes(rows, terms)) and not _gram_pays(problem):
        return fits_in_memory(_working_bytes(problem))
    many = terms > max(_ALWAYS_DENSE_TERMS, _DENSE_TERMS_PER_ROW * rows)
    return many and options.l1_ratio >= _MIN_L1_RATIO


def _bytes(rows: int, terms: int) -> int:
    return 8 * GLMNET_COPIES * rows * terms


def _working_bytes(problem: Problem) -> int:
    """Return the memory that the working set is likely to need, down to the last lambda."""
    rows = len(problem.outcome.y)
    return _bytes(rows, min(problem.design.candidates.count, _WORKING_TERMS_PER_ROW * rows))


def _remedy(problem: Problem, unsupported: str | None) -> str:
    if unsupported:
        return Message(
            "{engine=screened} needs far less, but cannot {}. Change that, or use fewer "
            "columns or a list of interactions.",
            unsupported,
        )
    if fits_in_memory(_working_bytes(problem)):
        return Message("Use {engine=screened}.")
    return Message(
        "Use {engine=screened}, which holds only the terms near the model. {}", SHORTER_PATH
    )
