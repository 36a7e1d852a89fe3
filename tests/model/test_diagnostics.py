"""Terms that the rows cannot tell apart: found for every estimator, said once, and kept."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import hstd_r
from hstd_r import HierarchicalLasso, HierarchicalStepwise
from hstd_r.design.design import build_design
from hstd_r.estimators.base import fitted_model
from hstd_r.model.diagnostics import find_aliases
from hstd_r.reporting.facts import alias_notes
from tests.support import example
from tests.support_estimators import every_estimator, fit

FULL = pd.DataFrame(itertools.product([-1.0, 1.0], repeat=4), columns=list("ABCD"))
HALF = FULL[FULL.prod(axis=1) == 1].reset_index(drop=True)
HALF_ALIASES = {"A:B": "C:D", "A:C": "B:D", "A:D": "B:C"}
HALF_ALIASES |= {alias: term for term, alias in HALF_ALIASES.items()}


def replicated(copies=8):
    X = pd.concat([HALF] * copies, ignore_index=True)
    return X, X["A"] + 2 * X["A"] * X["C"] + np.random.default_rng(0).normal(0, 0.5, len(X))


def aliases_of(X, terms=None, weights=None, hierarchical=True, interactions=True):
    settings = {"scaling": "mean_sd", "shift": 1e-4, "squares": True, "weights": weights}
    design = build_design(
        X, named=True, hierarchical=hierarchical, interactions=interactions, **settings
    )
    asked = design.candidates.kept(design.encoding, terms) if terms else design.candidates.all()
    return {tuple(design.labels(pair)) for pair in find_aliases(design, asked)}


@every_estimator
def test_every_estimator_warns_once_and_lists_the_aliases(kind, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fit(kind, *replicated())
    assert sum("cannot tell" in str(warning.message) for warning in caught) == 1
    table = model.summary()
    selected = table[table["entered"] == "selected"]
    assert {"A:C", "B:D"} & set(selected.index)
    assert selected["aliases"].tolist() == [HALF_ALIASES.get(term, "") for term in selected.index]
    model.save(tmp_path / "model.json")
    pd.testing.assert_frame_equal(hstd_r.load(tmp_path / "model.json").summary(), table)


@pytest.mark.parametrize(
    "X",
    [
        HALF,
        HALF * [10, 0.1, 3, 500] + [150, 7.3, -4, 1e4],
        HALF.replace({-1: "low", 1: "high"}),
        pd.concat([HALF, HALF.iloc[:3]]),
        HALF.iloc[1:],
        pd.concat([HALF] * 300).sort_values(["A", "B"]),
    ],
    ids=["coded", "natural units", "text", "unbalanced", "a run lost", "tall"],
)
@pytest.mark.parametrize("hierarchical", [True, False])
def test_a_half_fraction_has_its_aliases_however_it_is_written(X, hierarchical):
    found = aliases_of(X, hierarchical=hierarchical)
    assert {tuple(t.replace("[low]", "") for t in pair) for pair in found} == {
        *HALF_ALIASES.items()
    }


def test_only_candidates_and_rows_that_count_play_a_part():
    assert aliases_of(FULL) == set()
    assert aliases_of(FULL, weights=(FULL.prod(axis=1) == 1).to_numpy(float)) == {
        *HALF_ALIASES.items()
    }
    assert aliases_of(HALF, interactions="A") == set()
    assert aliases_of(HALF, ["A:B"], interactions=["A:B", "C:D"]) == {("A:B", "C:D")}


def test_a_main_effect_may_be_a_pair_or_a_square():
    assert aliases_of(HALF[HALF["D"] == 1][["A", "B", "C"]], ["C"]) == {("C", "A:B")}
    X, _ = example()
    X = X.assign(area=X["a"] * X["b"], curve=(X["c"] - X["c"].mean()) ** 2)
    assert aliases_of(X, ["area", "c^2", "d"]) == {("area", "a:b"), ("c^2", "curve")}


def test_one_row_in_thousands_tells_two_terms_apart():
    X = pd.concat([HALF] * 400, ignore_index=True)
    X.loc[1, "D"] *= -1
    assert aliases_of(X) == set()


def test_aliases_are_found_among_millions_of_terms():
    X = pd.DataFrame(np.random.default_rng(0).choice([3.0, 5.0], (60, 2000))).add_prefix("x")
    X["x1999"] = 4 - (X[["x1", "x700", "x1500"]] - 4).prod(axis=1)
    assert aliases_of(X, ["x1:x700", "x2:x3", "x1"]) == {("x1:x700", "x1500:x1999")}


@pytest.mark.parametrize("seed", range(5))
def test_the_aliases_of_a_regular_fraction_are_its_equal_words(seed):
    # A column is a word in five basic factors, and a product is the words' exclusive or.
    rng = np.random.default_rng(seed)
    words = dict(zip("abcdefghi", rng.permutation(np.arange(1, 32)).tolist(), strict=False))
    X = pd.DataFrame(
        {k: [(w & run).bit_count() % 2 for run in range(32)] for k, w in words.items()}
    )
    words |= {f"{j}:{k}": words[j] ^ words[k] for j, k in itertools.combinations(X, 2)}
    expected = {(s, t) for s, t in itertools.permutations(words, 2) if words[s] == words[t]}
    assert expected
    assert aliases_of(X * rng.normal(size=9) + rng.normal(size=9)) == expected


def test_the_model_at_another_lambda_has_its_own_aliases():
    X, y = replicated()
    model = HierarchicalLasso(lambdas=[5, 0.5]).fit(X, y, validation=(X, -y))
    assert "aliases" not in model.summary()
    assert model.at(0.5).summary()["aliases"].str.contains("A:C|B:D").any()


def test_the_notes_name_each_term_and_a_clean_fit_has_none():
    with pytest.warns(UserWarning, match="effect of 'A:C' may as well be that of 'B:D'"):
        model = HierarchicalStepwise(criterion="bic").fit(*replicated())
    assert alias_notes(fitted_model(model)) == ["A:C is aliased with B:D."]
    assert "A:C is aliased with B:D." in str(model)
    clean = HierarchicalStepwise(engine="fast").fit(*example())
    assert alias_notes(fitted_model(clean)) == []
    assert "aliases" not in clean.summary()
