"""The statistics, against published values and by seeded simulation."""

from itertools import combinations, product
from math import comb
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.grading.analysis.paired_differences import difference
from runner.report.sections.statistics_tables import rates
from runner.stats import adaptive, intervals, significance
from runner.stats.paired import student_t
from runner.stats.significance import Counts
from tests.grading.build import case, run_of
from tests.stats import simulations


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
    [(1, 12.706), (2, 4.303), (3, 3.182), (5, 2.571), (10, 2.228), (30, 2.042), (100, 1.984)],
)
def test_students_t(degrees, value):
    assert student_t(degrees) == pytest.approx(value, abs=4e-3)


def test_the_sign_flip_test_on_darwins_maize():
    # Fisher, "The Design of Experiments": 863 of the 32,768 ways to sign these gaps do as well.
    gaps = [49, -67, 8, 16, 6, 23, 28, 41, 14, 29, 56, 24, 75, 60, -48]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(significance, "MAX_EXACT_CASES", len(gaps))
        assert significance.drop_in_gaps([-gap for gap in gaps]) == 863 / 32768


def test_fishers_tea_taster():
    assert significance.drop_in_case(Counts(4, 4, 0, 4)) == pytest.approx(1 / 70)
    assert significance.drop_in_case(Counts(3, 4, 1, 4)) == pytest.approx(17 / 70)


def passes(hits, runs):
    return [1] * hits + [0] * (runs - hits)


def test_mantel_haenszel_on_the_penicillin_data():
    # R's mantelhaen.test on its example `Rabbits` gives p = 0.04747, two-sided.
    rabbits = [(0, 6, 0, 5), (3, 6, 0, 6), (6, 6, 2, 6), (5, 6, 6, 6), (2, 2, 5, 5)]
    found = significance.drop_across_cases(
        [(passes(hits, runs), passes(later, more)) for hits, runs, later, more in rabbits]
    )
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
        ([([0], [1])] * 5, "too_few"),
        ([([0], [1])] * 6, "higher"),
        ([([1] * 3, [0] * 3)] * 2, "uneven"),
        ([([1] * 3, [0] * 3)] * 6, "lower"),
        ([([0] * 5, [1] * 5)], "uneven"),
        ([([0, 0], [1, 1])] * 8, "higher"),
        ([([0, 0], [1, 1])] * 8 + [([1, 1], [None, None])] * 8, "noise"),
        ([([1] * 3, [1] * 3)] * 20, "noise"),
        ([([0] * 10, [1] * 10), ([1] * 10, [1] * 10)], "uneven"),
    ],
)
def test_conclusions(pairs, conclusion):
    assert difference(pairs).conclusion == conclusion


def test_equal_gaps_in_tokens_do_not_make_an_interval_with_no_width():
    assert difference([([1000], [1120])] * 2, "tokens").conclusion == "too_few"
    found = difference([([1000] * 3, [1120] * 3)] * 2, "tokens")
    assert (found.conclusion, found.interval.low < 0, found.interval.high > 240) == (
        "uneven",
        True,
        True,
    )


def test_errors_show_as_the_range_that_a_rate_could_have_had():
    queries = [(case(f"q{n}", True), "PEPE") for n in range(10)]
    run = run_of(*queries, (case("near", False), "PPPE"))
    figures = run.analysis.arms[0].triggers
    recall = figures.recall
    assert (recall.value, dict(recall.with_errors)) == (1, {"low": 0.5, "high": 1})
    assert recall.low < 0.5
    assert figures.precision.with_errors.low == pytest.approx(5 / 5.25)
    assert dict(run.cases[-1].analysis.interval.with_errors) == {"low": 0, "high": 0.25}
    assert str(rates(run.analysis.arms[0])[0]).endswith("; 50% to 100% counting errors)")


def test_a_case_that_only_erred_counts_in_the_range():
    rate = run_of("PP", "EE").analysis.arms[0].pass_rate
    assert (rate.value, rate.with_errors.low) == (1, 0.5)
    assert run_of("PP", "PF").analysis.arms[0].pass_rate.with_errors is None


@pytest.mark.parametrize("cases", range(2, 21))
def test_with_one_run_a_case_every_true_rate_is_covered(cases):
    found = [intervals.clustered([[it] for it in passes(n, cases)]) for n in range(cases + 1)]
    for rate in (step / 500 for step in range(501)):
        held = (n for n, estimate in enumerate(found) if simulations.covers(estimate, rate))
        assert sum(comb(cases, n) * rate**n * (1 - rate) ** (cases - n) for n in held) >= 0.9


@pytest.mark.parametrize("cases", [2, 3, 4, 5, 6, 8, 12])
def test_every_mix_of_fixed_broken_and_steady_cases_is_covered(cases):
    fixed, broken, steady = ([0] * 3, [1] * 3), ([1] * 3, [0] * 3), ([1] * 3, [1] * 3)
    found = {
        (up, down): difference([fixed] * up + [broken] * down + [steady] * (cases - up - down))
        for up in range(cases + 1)
        for down in range(cases + 1 - up)
    }
    for fixes, breaks in product(range(21), repeat=2):
        if (rest := 20 - fixes - breaks) < 0:
            continue
        held = called = 0
        for (up, down), it in found.items():
            ways = comb(cases, up) * comb(cases - up, down)
            chance = ways * fixes**up * breaks**down * rest ** (cases - up - down) / 20**cases
            held += chance * simulations.covers(it.interval, (fixes - breaks) / 20)
            called += chance * it.beyond_noise
        assert held >= 0.9
        assert called <= 0.05 or fixes != breaks


@pytest.mark.parametrize("population", simulations.RATES)
@pytest.mark.parametrize("timeouts", [0, 0.5])
def test_recall_and_precision_cover_the_truth(population, timeouts):
    recall, precision, _ = simulations.rate_coverage(population, 10, 3, 150, timeouts=timeouts)
    assert min(recall, precision) >= 0.9


def test_adaptive_sampling_does_not_bias_recall():
    mean, coverage = simulations.adaptive_recall(0.7, 20, 100)
    assert (mean, coverage >= 0.9) == (pytest.approx(0.7, abs=0.02), True)


@pytest.mark.parametrize("effect", simulations.EFFECTS)
def test_a_difference_in_score_covers_the_truth_and_seldom_finds_what_is_not_there(effect):
    for size in ((2, 5), (4, 3), (10, 1)):
        covered, _, called = simulations.score_differences(effect, *size, 200)
        assert covered >= 0.9
        assert called <= 0.05 or not effect.startswith("none")


@pytest.mark.parametrize("effect", simulations.TOKEN_EFFECTS)
def test_a_difference_in_tokens_covers_the_truth(effect):
    for size in ((2, 3), (6, 1), (10, 1)):
        assert simulations.token_differences(effect, *size, 200, varies=0)[0] >= 0.9


def test_the_apis_drift_between_runs_is_not_called_a_change_in_time():
    covered, _, called = simulations.time_differences(1, 20, 3, 200)
    assert (covered >= 0.9, called <= 0.05) == (True, True)


def test_large_differences_are_found():
    assert simulations.score_differences("a gain of 0.4", 10, 3, 200)[2] >= 0.9
    assert simulations.score_differences("from 0.2 to 0.9", 10, 3, 100)[1] >= 0.95
    assert simulations.token_differences("doubled", 10, 1, 50)[1] >= 0.95
    assert simulations.time_differences(4, 10, 3, 100)[1] >= 0.95


@pytest.mark.parametrize("rewrite", simulations.REWRITES)
def test_apply_seldom_takes_a_worse_rewrite_and_mostly_a_better_one(rewrite):
    if "worse" in rewrite:
        assert max(simulations.applied(rewrite, queries, 3, 300) for queries in (5, 10)) <= 0.1
    else:
        assert simulations.applied(rewrite, 20, 3, 100) >= 0.9


def test_adaptive_is_as_accurate_as_ten_runs_with_under_half_the_trials():
    fixed, sampled, runs = simulations.sampling(simulations.MIX, 20_000)
    assert sampled >= fixed
    assert runs <= 5


@given(st.floats(0, 1))
def test_adaptive_stops_at_any_threshold(threshold):
    assert not adaptive.settled(2, 2, threshold)
    assert adaptive.settled(0, 10, threshold)
    assert adaptive.settled(round(21 * threshold), 21, threshold)
