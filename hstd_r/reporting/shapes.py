"""The shape of a variable's part of a model, or of a pair's, in a line of words."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.encoding import Variable
from hstd_r.design.forms import Form, Missing, exact_text
from hstd_r.design.frames import Floats
from hstd_r.postfit.domains import Domain, empty_cells
from hstd_r.reporting.shares import Shares
from hstd_r.reporting.text import shortened

CURVED = "~"

_POINTS = 201
_ROUNDING = 1e-7
_MAX_PIECES = 6
_MAX_IN_ORDER = 6
_MAX_COMPARED = 60
_NAME_CELLS = 24

# A part's values at some positions of its variable.
_Curve = Callable[[np.ndarray], Floats]


def shape(
    shares: Shares, part: int, output: int, most: int | None = None, ratios: bool = False
) -> str:
    """Tell a part's shape, naming at ``most`` so many levels.

    Changes are on the linear predictor's scale, or with ``ratios`` in percent of its exponential.
    """
    write = _percent if ratios else signed
    if shares.is_pair[part]:
        return _of_pair(shares, part, output, ratios)
    if not shares.active_terms(part, output).size:
        return "only through its pairs"
    [domain] = shares.domains(part)
    forms = shares.forms(part, output, domain)
    curve = partial(shares.values, part, output)
    if not domain.is_range:
        return _of_levels(domain, with_missing(domain.positions, forms), curve, most, write)
    said = [_of_number(domain, curve, forms, write)] if forms != {Missing()} else []
    if Missing() in forms:
        guard = domain.variable.guard
        assert guard is not None and isinstance(guard.fill, float)
        filled, missing = curve(np.array([guard.fill, np.nan]))
        said.append(f"missing: {write(missing - filled)} against {_cut(guard.fill)}")
    return "; ".join(said)


def with_missing(positions: np.ndarray, forms: set[Form]) -> np.ndarray:
    """Add NaN to a variable's positions, if its missing numbers have a term."""
    return np.append(positions, np.nan) if Missing() in forms else positions


def signed(value: float) -> str:
    """Write a change to three digits."""
    rounded = float(f"{value:.3g}")
    if not rounded:
        return "0"
    return f"{rounded:+,.0f}" if 1e3 <= abs(rounded) < 1e10 else f"{rounded:+.3g}"


def _percent(log_ratio: float) -> str:
    return f"{signed(100 * np.expm1(min(log_ratio, 700)))}%"


def _of_levels(
    domain: Domain, positions: np.ndarray, curve: _Curve, most: int | None, write: Callable
) -> str:
    """Name each level's difference from the reference, with levels that are alike together."""
    reference = domain.base
    levels = positions[positions != reference]
    values = curve(np.append(levels, reference))
    changes = values[:-1] - values[-1]
    changes[np.abs(changes) <= _ROUNDING * np.ptp(values)] = 0.0
    shown = np.arange(len(levels))
    if most is not None and len(levels) > most:
        # The levels with no term lie at the median, and are the ones to sum up.
        distance = np.abs(changes - np.median(np.append(changes, 0.0)))
        shown = np.sort(np.argsort(-distance, kind="stable")[:most])
        shown = shown[distance[shown] >= min(_ROUNDING * np.ptp(values), distance.max())]
    if len(levels) > _MAX_IN_ORDER:
        shown = shown[np.argsort(-changes[shown], kind="stable")]
    said = []
    for change, alike in itertools.groupby(shown, lambda k: write(changes[k])):
        said.append(f"{', '.join(_level(domain, levels[k]) for k in alike)}: {change}")
    if (rest := np.delete(changes, shown)).size:
        span = " to ".join(dict.fromkeys([write(rest.min()), write(rest.max())]))
        said.append(f"{len(rest):,} other{'s' if len(rest) > 1 else ''}: {span}")
    return f"against {_level(domain, reference)}; {'; '.join(said)}"


def _level(domain: Domain, position: float) -> str:
    if domain.is_range and not np.isnan(position):
        return _cut(position)
    return shortened(domain.written(position), _NAME_CELLS)


def _of_number(domain: Domain, curve: _Curve, forms: set[Form], write: Callable) -> str:
    """Give the slope of each piece, which runs from a knot or a turning point to the next."""
    low, high = domain.ends
    cuts = [low, *(knot for knot in knots(forms) if low < knot < high), high]
    noise = _ROUNDING * np.ptp(curve(np.linspace(low, high, _POINTS)))
    turns = [turn for ends in itertools.pairwise(cuts) for turn in _turns(curve, *ends, noise)]
    if len(cuts) == 2 and not turns and not _exact_slope(domain.variable, curve, low, high, noise):
        # One mean slope would hide that this is a curve.
        quartiles = np.quantile(domain.slices, [0.25, 0.75])
        turns = (quartiles if domain.quantiles is None else domain.quantiles[[2, 4]]).tolist()
    rounded = [_rounded(domain, turn) for turn in turns]
    cuts = sorted({*cuts, *(turn for turn in rounded if low < turn < high)})
    cuts = _main_cuts(cuts, curve, domain.slices)

    slopes = np.diff(curve(np.array(cuts))) / np.diff(cuts)
    step = 1.0
    if high - low < 1 or (high - low >= 40 and np.abs(slopes).max() < 0.01):
        step = 10 ** np.floor(np.log10((high - low) / 4))
    unit = "a unit" if step == 1 else f"per {step:,.10g}"
    pieces = []
    for ends, slope in zip(itertools.pairwise(cuts), slopes, strict=True):
        exact = _exact_slope(domain.variable, curve, *ends, noise)
        change, own_unit = exact or (slope, None)
        size = f"{'' if exact else CURVED}{write(change if own_unit else change * step)}"
        pieces.append((size, own_unit or unit) if change else ("flat", ""))
    return _joined(cuts, pieces)


def _main_cuts(cuts: list[float], curve: _Curve, usual: Floats) -> list[float]:
    """Drop the slightest bends, judged at the usual values, until a line can hold the pieces."""
    x = np.union1d(cuts, usual)
    y = curve(x)

    def error(kept: list[float]) -> float:
        return float(np.sum((np.interp(x, kept, y[np.searchsorted(x, kept)]) - y) ** 2))

    while len(cuts) > _MAX_PIECES + 1:
        cuts = min((cuts[:k] + cuts[k + 1 :] for k in range(1, len(cuts) - 1)), key=error)
    return cuts


def _joined(cuts: list[float], pieces: list[tuple[str, str]]) -> str:
    """Write the slopes between the cuts, joining those that read alike. A unit is said once."""
    said = []
    last_unit = ""
    end = 0
    for (size, unit), alike in itertools.groupby(pieces):
        start = end
        end += len(list(alike))
        words = size if unit in ("", last_unit) else f"{size} {unit}"
        last_unit = unit or last_unit
        if end < len(pieces):
            words = f"{_cut(cuts[start]) if start else 'up'} to {_cut(cuts[end])}: {words}"
        elif start:
            words = f"above: {words}"
        said.append(words)
    return "; ".join(said)


def knots(forms: set[Form]) -> list[float]:
    """Return where some forms of a numeric predictor bend, in rising order."""
    return sorted({knot for form in forms for knot in form.knots})


def _turns(curve: _Curve, start: float, end: float, noise: float) -> list[float]:
    x = np.linspace(start, end, _POINTS)
    rises = np.diff(curve(x))
    turning = (rises[:-1] * rises[1:] < 0) & (np.abs(np.diff(rises)) > noise / _POINTS)
    # Between the middles of two steps, the slope passes through 0.
    at = np.flatnonzero(turning)
    turns = x[at] + (x[1] - x[0]) * (0.5 + rises[at] / (rises[at] - rises[at + 1]))
    return turns.tolist()


def _exact_slope(
    variable: Variable, curve: _Curve, start: float, end: float, noise: float
) -> tuple[float, str | None] | None:
    """Return the slope of a straight piece, or that of a logarithm with its unit; else None."""
    x = np.linspace(start, end, _POINTS)
    y = curve(x)
    scales: list[tuple[Floats, str | None]] = [(x, None)]
    if variable.guard and (shift := variable.guard.shift) is not None:
        of = f" of {shortened(variable.name, _NAME_CELLS)}+{exact_text(shift)}" if shift else ""
        scales.append((np.log2(x + shift), f"a doubling{of}"))
    for scaled, unit in scales:
        slope = (y[-1] - y[0]) / (scaled[-1] - scaled[0])
        if np.abs(y - y[0] - slope * (scaled - scaled[0])).max() <= noise:
            return (slope if np.ptp(y) > noise else 0.0), unit
    return None


def _rounded(domain: Domain, position: float) -> float:
    position = float(domain.written(position))
    return float(round(position)) if domain.looks_whole else position


def _cut(position: float) -> str:
    return f"{position:.{6 if abs(position) < 1e3 else 10 if abs(position) < 1e8 else 16}g}"


def _of_pair(shares: Shares, part: int, output: int, ratios: bool) -> str:
    """Tell the largest difference that one variable makes to a usual step in the other."""
    domains = shares.domains(part)
    # A hinge far out can leave a pair flat over the usual values.
    for reach in (0.1, 0.0):
        points = [usual_positions(shares, part, output, one, reach) for one in domains]
        grid = shares.values(part, output, *points)
        if np.ptp(grid - grid[0], axis=1).max() > _ROUNDING * np.abs(grid).max():
            break
    seen = np.where(empty_cells(domains, points), np.nan, grid)
    steps = seen[:, None] - seen[None]
    sizes = np.nan_to_num(np.fmax.reduce(steps, axis=2) - np.fmin.reduce(steps, axis=2))
    if not sizes.max() > _ROUNDING * np.abs(grid).max():
        steps = grid[:, None] - grid[None]
        sizes = np.ptp(steps, axis=2)
    rows = np.sort(np.unravel_index(_first_greatest(sizes.ravel()), sizes.shape))
    step = steps[rows[1], rows[0]]
    columns = np.sort([_first_greatest(step), _first_greatest(-step)])
    change = step[columns[1]] - step[columns[0]]
    ends = [points[0][rows], points[1][columns]]
    # A step along a number is easier to picture than one between levels, and few levels than many.
    levels = [0 if domain.is_range else len(domain.positions) for domain in domains]
    order = np.argsort(levels, kind="stable")
    first, second = (shortened(domains[side].name, _NAME_CELLS) for side in order)
    (start, end), (there, here) = ([_level(domains[k], at) for at in ends[k]] for k in order)
    size = f"adds {signed(abs(change)).lstrip('+')} {'more' if change > 0 else 'less'}"
    if ratios:
        size = f"has a ratio {_percent(change)[1:]} {'higher' if change > 0 else 'lower'}"
    return f"{first} from {start} to {end} {size} at {second} = {here} than at {there}"


def _first_greatest(values: Floats) -> int:
    """Break ties by position, and not by rounding."""
    most = np.nanmax(values)
    return int(np.argmax(values >= most - _ROUNDING * np.nanmax(np.abs(values))))


def usual_positions(
    shares: Shares, part: int, output: int, domain: Domain, reach: float = 0.1
) -> np.ndarray:
    """Return where to compare a variable of a pair.

    Those are a low, a middle and a high number, ``reach`` from the ends of its distribution, and
    missing if that has a term; or the commonest level with no term, and the levels with one.
    """
    forms = shares.forms(part, output, domain)
    if domain.is_range:
        quantiles = np.quantile(domain.slices, [reach, 0.5, 1 - reach])
        if not reach:
            quantiles[[0, -1]] = domain.ends
        numbers = np.unique([_rounded(domain, position) for position in quantiles])
        if forms == {Missing()}:
            numbers = np.array([_rounded(domain, quantiles[1])])
        return with_missing(numbers.astype(np.float64), forms)
    if len(domain.positions) == 2:
        return with_missing(domain.positions, forms)
    common = domain.positions[np.argsort(-domain.weights[domain.positions], kind="stable")]
    own = np.isin(domain.columns, tm.columns_in(shares.active_terms(part, output)))
    has_term = domain.encoded(common)[:, own].any(axis=1)
    return np.concatenate([common[~has_term][:1], common[has_term][:_MAX_COMPARED]])
