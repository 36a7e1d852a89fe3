"""The flags that set up a selector or ask questions give what the Python calls do."""

import json
import re

import numpy as np
import pytest

import hstd_r
from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, HierarchicalStepwise
from tests.support import example, response_for
from tests.support_cli import refusal, run

X, Y = example(columns=3)
X["Site"] = ["n", "s", "e"] * 40
TARGETS = {"y": Y, "count": response_for("poisson", Y), "sick": (Y > 3).astype(int)}
FIT = ("fit", "data.csv", "--columns", "a,b,c,site", "--jobs", "1", "--target")


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.assign(**TARGETS).to_csv("data.csv", index=False)


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (
            "y --lambda 0.1 --interactions site --squares c",
            HierarchicalLasso(lambdas=0.1, interactions="Site", squares=["c"]),
        ),
        (
            "y --interactions A:b,b:c --penalty-factor site=0 --second-order-penalty 2,inf --relax",
            HierarchicalLasso(
                interactions=["a:b", "b:c"],
                penalty_factor={"Site": 0},
                second_order_penalty=[2, np.inf],
                relax=True,
            ),
        ),
        (
            "count --family negative_binomial --theta 3 --lambda 0.1",
            HierarchicalLasso("negative_binomial", family_args={"theta": 3}, lambdas=0.1),
        ),
        (
            "sick --family binomial --class-weight 1=3 --lambda 0.05",
            HierarchicalLassoClassifier(class_weight={1: 3}, lambdas=0.05),
        ),
        (
            "count --family poisson --method stepwise --factors whole --criterion aicc",
            HierarchicalStepwise("poisson", factors="whole", criterion="aicc"),
        ),
        (
            "y --method stepwise --direction backward",
            HierarchicalStepwise(start="full", direction="backward"),
        ),
    ],
)
def test_flags_set_the_estimators_parameters(flags, model):
    printed = run(*FIT, *flags.split(), "--format", "csv").table().set_index("term")["coef"][1:]
    assert printed.to_dict() == model.fit(X, TARGETS[flags.split()[0]]).coef_.to_dict()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--family gama", "one of 'binomial', 'cox', 'gamma'.*Did you mean 'gamma'"),
        ("--theta 2", "--theta is for --family negative_binomial"),
        ("--class-weight balanced", "--class-weight is for --family binomial or"),
        ("--method stepwise --relax", "--relax does not apply"),
        ("--squares a --no-squares", "contradict"),
        ("--target count --family mgaussian --significance", "--significance has no.*several"),
        ("--by count", "--by takes one of the predictors"),
    ],
)
def test_flags_that_cannot_hold_are_refused(flags, message):
    assert re.search(message, refusal(*FIT, "y", *flags.split()))


def test_the_answers_are_in_every_format_and_in_the_report(tmp_path):
    asked = (*FIT, "y", "--lambda", "0.2", "--assess", "--significance", "--by", "site")
    model = HierarchicalLasso(lambdas=0.2).fit(X, Y)
    found = json.loads(run(*asked, "--format", "json", "--report", "fit.html").out)
    assert [row["loss"] for row in found["assessment"]] == hstd_r.assess(model, X, Y)[
        "loss"
    ].tolist()
    tests = hstd_r.significance(model, X, Y)["p_value"]
    assert {row["term"]: row["p_value"] for row in found["significance"]} == tests.to_dict()
    effects = {(row["term"], row["Site"]): row["effect"] for row in found["effects"]}
    assert effects == model.effects(X, by="Site")["effect"].to_dict()

    table = run(*asked, "--format", "csv").table()
    assert table["table"].unique().tolist() == ["terms", "effects", "assessment", "significance"]
    assert table.query("table == 'significance'")["p_value"].tolist() == tests.tolist()
    for text in (run(*asked).out, (tmp_path / "fit.html").read_text(encoding="utf-8")):
        assert "p_value" in text and "loss_se" in text and "effect" in text
