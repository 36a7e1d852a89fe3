"""--missing and --reference reach the model."""

import json

import numpy as np
import pandas as pd
import pytest

import hstd_r
from hstd_r.estimators.base import fitted_model
from hstd_r.storage.model_file import _checksum
from tests.support_cli import run

ROW = np.arange(300)
TABLE = pd.DataFrame({"x": np.where(ROW % 10, ROW % 97 / 10, -999), "area": list("ABCCC") * 60})
TABLE["y"] = np.where(ROW % 10, TABLE["x"] / 4, 8) + (TABLE["area"] == "B") + np.sin(ROW**2) / 10


def fit(folder, *flags):
    TABLE.to_csv(folder / "rows.csv", index=False)
    path = folder / "model.json"
    usual = "--target", "y", "--guard", "--folds", 3, "--missing=-999", "--save", path
    done = run("fit", folder / "rows.csv", *usual, *flags)
    assert done.code == 0, done.err
    return path


@pytest.mark.parametrize("is_format_3", [False, True])
def test_a_loaded_model_knows_the_commands_codes(is_format_3, tmp_path):
    path = fit(tmp_path, "--max-terms", 4)
    if is_format_3:
        document = json.loads(path.read_text()) | {"format": 3}
        for model in (document, document["full"]):
            del model["parameters"]["missing_values"]
            for variable in model["variables"]:
                del variable["guard"]["codes"]
        del document["sha256"]
        path.write_text(json.dumps(document | {"sha256": _checksum(document)}))
    np.testing.assert_allclose(hstd_r.load(path).predict(TABLE), TABLE["y"], atol=0.3)


@pytest.mark.parametrize(
    ("flags", "bases"),
    [
        ((), [None, "C"]),
        (("--reference", "area=A", "--reference", "x=4"), [4, "A"]),
        (("--levels", "area=A,B,C"), [None, "A"]),
    ],
)
def test_a_reference_that_is_first_anyway_counts(flags, bases, tmp_path):
    variables = fitted_model(hstd_r.load(fit(tmp_path, *flags))).encoding.variables
    assert [variable.base for variable in variables] == bases
