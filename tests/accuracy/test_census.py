"""The promises about errors, on part of the census in benchmarks/."""

import math

import pytest

from benchmarks.census import figures
from benchmarks.census.cases import case

# The constants were fitted below 700.
QUICK, MORE = range(1000, 1042), range(1000, 1168)


@pytest.mark.slow
@pytest.mark.parametrize("numbers", [QUICK, MORE], ids=["quick", "more"])
def test_the_estimate_of_an_mpdo(numbers):
    cases = [
        c for c in map(case, numbers) if numbers is MORE or math.prod(c.model.chain.dims) < 200
    ]
    found = figures.figures(list(map(figures.mpdo, cases)))
    assert found.too_low == 0
    assert found.coverage >= 0.95
    assert found.worst_unwarned <= 1e-4
    assert found.needless_warnings <= 0.1
    # The median of a few dozen runs is uncertain by a third.
    assert found.median_ratio <= (7 if numbers is QUICK else 5)


@pytest.mark.slow
def test_no_large_error_is_quiet_without_an_estimate():
    outcomes = [figures.mpdo(case(number), estimate_error=False) for number in MORE]
    assert sum(outcome.error > 1e-2 for outcome in outcomes) > 20
    assert figures.largest_unwarned(outcomes) <= 1e-2


@pytest.mark.slow
def test_the_estimate_of_an_lpdo():
    found = figures.figures([figures.lpdo(c) for c in map(case, QUICK) if figures.takes_lpdo(c)])
    assert found.too_low == 0
    assert found.coverage >= 0.95
    assert found.worst_unwarned <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [1e-3, 1e-5])
def test_accuracy_on_request(accuracy):
    small = [c for c in map(case, QUICK) if len(c.model.chain) <= 6]
    assert len(small) > 12
    for outcome in (figures.to_accuracy(c, accuracy) for c in small):
        assert outcome.error <= 1.5 * accuracy, str(outcome.case)
        assert outcome.estimates.max() <= accuracy and not outcome.has_warned, str(outcome.case)


@pytest.mark.slow
def test_accuracy_holds_where_a_rung_is_estimated_at_a_third_of_its_error():
    assert figures.to_accuracy(case(2039), 1e-5).error <= 1.5e-5
