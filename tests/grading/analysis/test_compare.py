"""What counts as a regression between two runs."""

import pytest

from runner.grading.analysis.run_comparison import compare
from runner.grading.analysis.summary import summarise
from runner.results.run import Setup
from runner.suite.model import Kind
from tests.grading.build import case, heading, run_of, trials
from tests.stats import simulations


@pytest.mark.parametrize(
    ("before", "after", "change", "code"),
    [
        ("PPP", "PPP", "unchanged", 0),
        ("PPP", "FFF", "regressed", 1),
        ("FFF", "PPP", "fixed", 0),
        ("PPP", "PPF", "noise", 0),
        ("P", "F", "noise", 0),
        ("P" * 10, "PPPPPFFFFF", "regressed", 1),
        ("F" * 10, "PPPPPPPPPF", "improved", 0),
        ("PPP", "EEE", "not_measured", 3),
        ("EEE", "FFF", "not_measured", 0),
    ],
)
def test_one_case_among_fifty_steady_ones(before, after, change, code):
    steady = ["P" * len(before)] * 50
    found = compare(run_of(before, *steady), run_of(after, *steady))
    assert (found.cases[0].id, found.cases[0].change, found.exit_code) == ("c0", change, code)


def test_a_broken_case_shows_beside_a_flaky_one():
    found = compare(run_of("PPP", "PFF", "PPP"), run_of("FFF", "PPF", "PPP"))
    assert [it.change for it in found.cases] == ["regressed", "noise", "unchanged"]


def test_small_drops_add_up_across_the_suite():
    found = compare(run_of(*["PPF"] * 12), run_of(*["PFF"] * 12))
    assert (found.exit_code, found.suite_regressed) == (1, True)
    assert "though no single case did" in found.sentence


def test_one_run_is_enough_where_no_model_takes_part():
    direct = case(kind=Kind.MCP_DIRECT)
    assert compare(run_of((direct, "P")), run_of((direct, "F"))).exit_code == 1


def test_cases_pair_by_id_and_edits_are_pointed_out():
    before = run_of((case("gone"), "P"), (case("kept"), "P"))
    local = Setup(host="claude-code", isolation="local")
    after = run_of((case("kept", prompt="Other."), "P"), (case("new"), "F"), setup=local)
    found = compare(before, after)
    assert [(it.id, it.change, it.note) for it in found.cases] == [
        ("gone", "removed", ""),
        ("new", "added", ""),
        ("kept", "unchanged", "Its prompt was edited."),
    ]
    assert [(it.before, it.after) for it in found.setup] == [("docker", "local")]


def test_runs_with_no_case_in_common_do_not_pass():
    assert compare(run_of((case("a"), "P")), run_of((case("b"), "P"))).exit_code == 3


@pytest.mark.parametrize(
    ("change", "least", "most"),
    [
        ("nothing changed", 0, 0.05),
        ("one case broke, in a steady suite", 0.95, 1),
        ("every case lost 30 points", 0.95, 1),
    ],
)
def test_how_often_it_raises_the_alarm(change, least, most):
    assert least <= simulations.alarms(*simulations.CHANGES[change], 3, 150) <= most


@pytest.mark.parametrize("population", simulations.UNCHANGED)
@pytest.mark.parametrize("size", [(3, 3), (20, 3), (10, 5)])
def test_it_seldom_raises_a_false_alarm(population, size):
    assert simulations.false_alarms(population, *size, 500) <= 0.05


def test_a_collapse_among_many_unsteady_cases_needs_more_runs():
    unsteady = ["PPF"] * 6
    found = compare(run_of("PPP", *unsteady), run_of("FFF", *unsteady))
    assert (found.exit_code, found.cases[0].change) == (0, "noise")
    assert "Use more --runs" in found.cases[0].note
    unsteady = ["PPPFF"] * 6
    assert compare(run_of("P" * 5, *unsteady), run_of("F" * 5, *unsteady)).exit_code == 1


def test_a_fall_in_the_scores_of_failing_cases_is_a_regression():
    def run(score):
        cases = [case(f"c{n}") for n in range(8)]
        results = [trial for of in cases for trial in trials(of, "FF", score=score)]
        return summarise(heading(), cases, results)

    assert compare(run(0.8), run(0.6)).suite_regressed


def test_it_says_where_there_are_too_few_trials_to_tell():
    assert "too few" in compare(run_of("P", "P"), run_of("F", "F")).sentence


@pytest.mark.parametrize("recorded", [{"adaptive": True}, {}])
def test_runs_that_adaptive_sampling_added_are_no_evidence(recorded):
    def run(letters):
        return run_of((case("a", True), letters), (case("b", True), "PPP"), **recorded)

    assert compare(run("PFP" + "P" * 9), run("PFP" + "F" * 9)).exit_code == 0
