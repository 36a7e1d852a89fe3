"""Each form of a column: its code in model files, its label, its values and its knots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hstd_r.design.encoding import LOG, Guard, Variable

GUARD = Guard(missing=2, fill=2, bounds=(0, 9), shift=1, knots=(3,), cuts=(1, 5), piece_scale=LOG)
RAW = np.array([-np.inf, np.nan, 4, 20])


@pytest.mark.parametrize(
    ("code", "label", "values", "knots"),
    [
        (0, "x", [0, 2, 4, 9], ()),
        (1, "x[missing]", [0, 1, 0, 0], ()),
        (2, "log(x+1)", np.log([1, 3, 5, 10]), ()),
        (3, "max(x-3,0)", [0, 0, 1, 6], (3,)),
        (4, "max(3-x,0)", [3, 1, 0, 0], (3,)),
        (5, "log(min(x,1)+1)", np.log([1, 2, 2, 2]), (1,)),
        (6, "log(min(max(x,1),5)+1)", np.log([2, 3, 5, 6]), (1, 5)),
        (7, "log(max(x,5)+1)", np.log([6, 6, 6, 10]), (5,)),
    ],
)
def test_a_stored_code_keeps_its_meaning(code, label, values, knots):
    variable = Variable("x", guard=GUARD)
    assert variable.label(code) == label
    assert variable.form(code).knots == knots
    assert_allclose(GUARD.column(RAW, code), values)
