"""How much of everything the guarded lasso does. This is all that a table's size decides."""

import math
from dataclasses import dataclass

# A piecewise linear curve is best served by a number of pieces that grows as a root of the rows.
_PIECES_PER_SQRT_ROWS = 0.2
# The screen's work grows with the square of the columns, so the variables share a stock of pieces.
_MAX_PIECES, _PIECES_IN_ALL = 32, 800
# Hinges make seven columns of one, and some fifty products of a pair.
_MAX_VARIABLES_WITH_KNOTS = 300
# Ten folds of 1,200 rows. More rows get fewer folds for the same work, down to the usual five.
_ROWS_IN_ALL_FOLDS, _MIN_FOLDS = 12_000, 5
# More rows support more terms, but the time of a fit grows with the square of their number.
_MIN_PLACES, _MAX_PLACES = 45, 70
# Up to here, glmnet's own path on the rows adds little to the time of the search.
_MAX_ROWS_FOR_GLMNET = 5000

# So many held-out rows, with so many events or rows of each class, rank a path's models well.
HELD_OUT_ROWS, HELD_OUT_EVENTS = 2500, 150
# The search for terms sees a sample of at most so many rows.
SEARCH_ROWS = 50_000


@dataclass(frozen=True)
class Amounts:
    """The amounts for one table.

    Attributes
    ----------
    has_knots
        Whether a numeric predictor gets hinges and pieces.
    pieces
        The most pieces that it is cut into.
    folds
        The most folds that are drawn.
    places
        How many terms of each kind the screen adds in a round.
    is_thorough
        Whether the fit can afford what changes no prediction to speak of, but takes many passes
        over the rows: every lambda of the path, glmnet's very digits, double precision in the
        search, and a look for aliases.
    """

    has_knots: bool
    pieces: int
    folds: int
    places: int
    is_thorough: bool

    @classmethod
    def of(cls, rows: int, variables: int) -> "Amounts":
        """Work them out from the rows of positive weight, and the columns of X."""
        pieces = round(_PIECES_PER_SQRT_ROWS * math.sqrt(rows))
        places = min(max(round(math.sqrt(rows)), _MIN_PLACES), _MAX_PLACES)
        return cls(
            variables <= _MAX_VARIABLES_WITH_KNOTS,
            min(pieces, _MAX_PIECES, _PIECES_IN_ALL // variables),
            max(_MIN_FOLDS, math.ceil(_ROWS_IN_ALL_FOLDS / rows)),
            places,
            rows <= _MAX_ROWS_FOR_GLMNET,
        )
