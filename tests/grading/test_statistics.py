"""The statistics, against published values and by seeded simulation."""

from itertools import combinations
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.grading import adaptive, intervals, luck
from runner.grading.paired import difference
from tests.grading import simulations


# Newcombe, "Two-sided confidence intervals for the single proportion" (1998), method 3.
@pytest.mark.parametrize(
    ("hits", "count", "low", "high"),
    [
        (81, 263, 0.2553, 0.3662),
        (15, 148, 0.0624, 0.1605),
        (0, 20, 0, 0.1611),
        (1, 29, 0.0061, 0.1718),
    ],
)
def test_wilson(hits, count, low, high):
    found = intervals.wilson(hits, count)
    assert (found.low, found.high) == pytest.approx((low, high), abs=5e-5)


@pytest.mark.parametrize(
    ("degrees", "value"),
    [(1, 12.706), (2, 4.303), (5, 2.571), (6, 2.447), (10, 2.228), (30, 2.042), (100, 1.984)],
)
def test_students_t(degrees, value):
    assert intervals.student_t(degrees) == pytest.approx(value, abs=1e-3)


def test_the_paired_interval_on_students_sleep_data():
    # R's t.test(paired = TRUE) on its `sleep` data gives 0.7001142 to 2.4598858.
    first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    found = difference([([a], [b]) for a, b in zip(first, second, strict=True)], "duration_s")
    assert (found.interval.low, found.interval.high) == pytest.approx((0.7001, 2.4599), abs=1e-4)
    assert found.sentence.endswith("That is more than noise.")

    # Taken as two samples, Welch's test gives -0.2054832 to 3.3654832.
    found = difference([(first, second)], "duration_s")
    assert (found.interval.low, found.interval.high) == pytest.approx((-0.2055, 3.3655), abs=1e-4)
    assert found.sentence.endswith("That is within noise.")


def test_fishers_tea_taster():
    assert luck.in_case(luck.Counts(4, 4, 0, 4)) == pytest.approx(1 / 70)
    assert luck.in_case(luck.Counts(3, 4, 1, 4)) == pytest.approx(17 / 70)


def test_mantel_haenszel_on_the_penicillin_data():
    # R's mantelhaen.test on its example `Rabbits` gives p = 0.04747, two-sided.
    rabbits = [(0, 6, 0, 5), (3, 6, 0, 6), (6, 6, 2, 6), (5, 6, 6, 6), (2, 2, 5, 5)]
    found = luck.in_suite(luck.Counts(*dose) for dose in rabbits)
    assert 2 * found == pytest.approx(0.04747, abs=1e-5)


@given(st.lists(st.booleans(), min_size=1, max_size=8), st.data())
def test_pass_k_is_the_mean_over_every_choice_of_k_runs(runs, data):
    k = data.draw(st.integers(1, len(runs)))
    choices, counts = list(combinations(runs, k)), (sum(runs), len(runs), k)
    assert intervals.pass_at_k(*counts) == pytest.approx(fmean(map(any, choices)))
    assert intervals.pass_all_k(*counts) == pytest.approx(fmean(map(all, choices)))


scores = st.lists(st.sampled_from([0, 0.1, 1 / 3, 1]), min_size=1, max_size=4)


@given(st.lists(st.tuples(scores, scores), min_size=1, max_size=6))
def test_intervals_hold_their_value_and_a_difference_mirrors(pairs):
    rate = intervals.clustered([before for before, _ in pairs])
    assert 0 <= rate.low <= rate.value <= rate.high <= 1
    there, back = difference(pairs), difference([pair[::-1] for pair in pairs])
    assert there.beyond_noise == back.beyond_noise
    if there.interval:
        assert -1 <= there.interval.low <= there.value <= there.interval.high <= 1
        assert there.interval.low == pytest.approx(-back.interval.high)


def test_more_runs_of_queries_that_repeat_themselves_add_no_certainty():
    few, many = (intervals.clustered([[1] * n] * 8 + [[0] * n] * 2) for n in (1, 100))
    assert (many.low, many.high) == pytest.approx((few.low, few.high))


@pytest.mark.parametrize(
    ("pairs", "conclusion"),
    [
        ([([0], [1])], "too_few"),
        ([([0], [1])] * 2, "noise"),
        ([([0], [1])] * 6, "higher"),
        ([([1] * 3, [0] * 3)] * 2, "lower"),
        ([([1] * 3, [1] * 3)] * 20, "noise"),
        ([([0] * 10, [1] * 10), ([1] * 10, [1] * 10)], "uneven"),
    ],
)
def test_conclusions(pairs, conclusion):
    assert difference(pairs).conclusion == conclusion


@pytest.mark.parametrize("population", simulations.POPULATIONS)
def test_recall_and_precision_cover_the_truth_where_pooled_runs_do_not(population):
    recall, precision, pooled = simulations.rate_coverage(population, 10, 3, 400)
    assert min(recall, precision) >= 0.94
    assert pooled < 0.9 or population == "all alike"


@pytest.mark.parametrize("size", [(3, 3), (10, 1), (10, 3)])
def test_a_difference_covers_the_truth_and_seldom_finds_what_is_not_there(size):
    assert simulations.difference_coverage(*size, 300, closes=0.8)[0] >= 0.94
    assert simulations.difference_coverage(*size, 300, closes=0)[1] <= 0.05


def test_a_large_difference_is_found():
    assert simulations.difference_coverage(10, 3, 200, closes=0.8)[1] >= 0.8


def test_adaptive_is_as_accurate_as_ten_runs_with_under_half_the_trials():
    fixed, sampled, runs = simulations.sampling(simulations.MIX, 20_000)
    assert sampled >= fixed
    assert runs <= 5


@given(st.floats(0, 1))
def test_adaptive_stops_at_any_threshold(threshold):
    assert not adaptive.settled(2, 2, threshold)
    assert adaptive.settled(0, 10, threshold)
    assert adaptive.settled(round(21 * threshold), 21, threshold)
