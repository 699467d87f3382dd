"""From verdicts to a trial's status, a case's and a run's."""

import pytest

from runner.errors import FailureKind
from runner.grading.analysis.summary import NOTHING_FIRED, summarise
from runner.grading.grade import grade
from runner.results.run import ArmInfo, Gates, Stop
from runner.results.trial import Verdict
from runner.suite import checks as c
from runner.trace import Failure, Firing
from runner.trial import Arm, Trial
from tests.grading.build import WITH_SKILL, attempt, case, heading, run_of, task, trials

YES, NO = c.Contains(text="yes"), c.Contains(text="no")
UNKNOWN, PROSE = c.MaxCost(usd=1), c.Judge(criteria="It is kind.")
FIRED = (Firing(skill="notes", how="skill_call"),)


@pytest.mark.parametrize(
    ("checks", "pass_score", "status", "score"),
    [
        ([YES, YES], None, "passed", 1),
        ([YES.replace(weight=3), NO], None, "failed", 0.75),
        ([YES.replace(weight=3), NO], 0.75, "passed", 0.75),
        ([YES.replace(weight=0.7), NO.replace(weight=0.3)], 0.1 + 0.2 + 0.4, "passed", 0.7),
        ([YES, UNKNOWN], None, "error", None),
        ([NO, UNKNOWN], None, "failed", 0),
        ([NO, UNKNOWN], 0.5, "error", None),
        ([YES, PROSE], None, "ungraded", None),
        ([], None, "ungraded", None),
        ([YES.replace(gate=True), NO], 0.5, "failed", 0),
        ([NO.replace(gate=True), YES], 0, "failed", 0),
        ([YES.replace(gate=True)], None, "passed", 1),
    ],
)
def test_a_trial(checks, pass_score, status, score):
    graded = grade(task(*checks, pass_score=pass_score), attempt("yes"))
    assert (graded.status, graded.score) == (status, pytest.approx(score))


@pytest.mark.parametrize(
    ("kind", "status"), [(FailureKind.API_ERROR, "error"), (FailureKind.MAX_TURNS, "passed")]
)
def test_a_fault_is_not_graded_but_the_turn_limit_is(kind, status):
    failure = Failure(kind=kind, message="yes")
    assert grade(task(YES), attempt("yes", failure=failure)).status == status


def test_commands_run_after_the_checks_whose_files_they_might_change():
    checks = c.Command(script=c.Script(text="rm a")), c.FileExists(path="a")
    assert grade(task(*checks), attempt(files={"a": ""})).status == "passed"


def test_a_baseline_is_spared_what_only_the_skill_could_do():
    baseline = Arm(name="without_skill", reference=True, subject="notes")
    graded = grade(task(c.SkillFired(), YES, arm=baseline), attempt("yes"))
    assert ([it.status for it in graded.checks], graded.score) == (["skipped", "passed"], 1)


@pytest.mark.parametrize(
    ("should", "firings", "fault", "status", "fired"),
    [
        (True, FIRED, None, "passed", True),
        (True, (), None, "failed", False),
        (False, (FIRED[0].replace(loaded=False),), None, "failed", True),
        (False, (), FailureKind.MAX_TURNS, "passed", False),
        (False, (), FailureKind.TIMEOUT, "error", None),
        (True, FIRED, FailureKind.TIMEOUT, "passed", True),
        (True, FIRED, FailureKind.CONTAMINATED, "error", None),
    ],
)
def test_a_query(should, firings, fault, status, fired):
    failure = fault and Failure(kind=fault, message="")
    trial = Trial(case=case("q", should), arm=WITH_SKILL)
    graded = grade(trial, attempt(firings=firings, failure=failure))
    assert (graded.status, graded.fired) == (status, fired)


@pytest.mark.parametrize(
    ("of", "letters", "status", "code"),
    [
        (case(), "PP", "passed", 0),
        (case(), "PF", "failed", 1),
        (case(pass_rate=0.5), "PF", "passed", 0),
        (case(), "PE", "error", 3),
        (case(), "FE", "failed", 3),
        (case(), "U", "ungraded", 3),
        (case(), "PS", "skipped", 3),
        (case("q", True), "PF", "passed", 0),
        (case("q", False), "PF", "failed", 1),
        (case("q", False), "EEE", "error", 3),
    ],
)
def test_a_case_and_the_exit_code(of, letters, status, code):
    run = run_of((of, letters))
    assert (run.cases[0].status, run.exit_code) == (status, code)
    assert (run.cases[0].reason is None) == (status == "passed")


def test_gates_and_stops_decide_the_exit_code():
    assert run_of("P", "F", gates=Gates(min_pass_rate=0.5)).exit_code == 0
    assert run_of("P", "E", gates=Gates(min_pass_rate=0.5)).exit_code == 3
    assert run_of((case("q", True), "PPF"), gates=Gates(trigger_threshold=0.9)).exit_code == 1
    assert run_of("P", stopped=Stop(reason="interrupted", message="")).exit_code == 130


def test_rates_leave_errors_out_and_count_each_query_once():
    run = run_of((case("a", True), "PPPPE"), (case("b", True), "F"), (case("c", False), "PPPF"))
    assert (run.cases[0].trigger_rate, run.cases[0].errors) == (1, 1)
    found = run.analysis.arms[0].triggers
    rates = found.recall.value, found.false_fire_rate.value, found.precision.value
    assert rates == (0.5, 0.25, 0.8)


def test_it_warns_when_nothing_fired_that_should_have():
    assert run_of((case("q", True), "FF")).warnings == (NOTHING_FIRED,)
    assert run_of((case("q", False), "PP")).warnings == ()


def test_pass_k_and_flaky_cases():
    analysis = run_of("PPP", "PFF").analysis
    last = analysis.arms[0].pass_k[-1]
    assert (last.k, last.pass_at_k, last.pass_all_k, analysis.flaky_cases) == (3, 1, 0.5, ("c1",))


def test_a_firing_is_left_out_of_the_difference():
    def checks(firing):
        fires = Verdict(text="fires", type="", status="failed", score=0, skill_arm_only=True)
        return (firing or fires, Verdict(text="says", type="", status="passed", score=1))

    spared = Verdict(text="fires", type="", status="skipped", skill_arm_only=True)
    of = case()
    results = trials(of, "FF", "with", checks=checks(None), fired=False)
    results += trials(of, "PP", "without", checks=checks(spared))
    arms = ArmInfo(name="with"), ArmInfo(name="without", reference=True)
    analysis = summarise(heading(arms=arms), [of], results).analysis
    (comparison,) = analysis.comparisons
    assert comparison.differences[0].value == 0
    assert [arm.score.value for arm in analysis.arms] == [1, 1]
    assert [check.text for check in comparison.passing_in_both] == ["says"]
    assert [(it.arm, it.index) for it in analysis.never_fired] == [("with", 1), ("with", 2)]


def test_an_arms_mean_cost_is_that_of_its_tasks():
    work, query = case("t"), case("q", True)
    results = trials(work, "P", cost_usd=1) + trials(query, "PPP", cost_usd=0.1)
    assert summarise(heading(), [work, query], results).analysis.arms[0].cost_usd == 1
