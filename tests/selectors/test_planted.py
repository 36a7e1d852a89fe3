"""A guarded fit gives back an overwhelming effect. `benchmarks.planted` is the long run."""

import pytest

from tests.support_planted import judge, make_case

# Eleven seeds in a row cover every family and every kind of term.
CASES = [(seed, 300, 8_000) for seed in range(16)] + [(seed, 60_000, 60_000) for seed in (22, 37)]


@pytest.mark.parametrize(("seed", "fewest", "most"), CASES)
def test_an_overwhelming_effect_is_found(seed, fewest, most):
    verdict, words = judge(make_case(seed, (fewest, most)))
    assert verdict == "found", words
