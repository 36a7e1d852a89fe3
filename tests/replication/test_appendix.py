"""The paper's Appendix 3, from the seed alone."""

import pytest

from hstd_r import HierarchicalLasso
from hstd_r.replication import draw, evidence, verdicts
from tests.support import run_python


def test_the_example_has_the_printed_means_and_sds():
    X, _ = draw("1", 2).train
    assert X.mean()[:3].round(8).tolist() == [0.03898826, -0.02594940, -0.01980965]
    assert X.std()[:3].round(7).tolist() == [1.0283163, 0.9127104, 0.9451362]


def test_appendix_3_holds_to_its_printed_digits():
    data = draw("1", 2)
    model = HierarchicalLasso().fit(*data.train, validation=data.validation)
    assert model.lambda_ == model.path_["lambda"][11] == pytest.approx(0.82216, abs=5e-6)
    tables = verdicts.published("appendix3").set_index("term")
    assert tables.shape == (65, 2)
    for coef, (_, printed) in zip(
        (model.standardized_coef_, model.coef_), tables.items(), strict=True
    ):
        for term, text in printed.items():
            digits = len(text.partition(".")[2]) or 300
            assert round(coef.get(term, 0.0), digits) == float(text), term


def test_equation_19_holds_from_the_printed_inputs_with_no_r():
    expected = {"X1": -0.0015, "X1:X2": 0.9651, "X1:X3": 0.0827, "X1^2": 0.3614}
    assert evidence.equation_19().round(4).to_dict() == expected
    code = "from hstd_r.replication import evidence; print(evidence.equation_19()['X1'].round(4))"
    assert run_python(code, env={"R_HOME": "/no/such/R"}).stdout == "-0.0015\n"
