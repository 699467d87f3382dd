"""`--pairwise`: blind comparison in both orders, its figures, and how it is stored."""

import json
import re
from itertools import product
from pathlib import Path

import pytest

from runner.auth.redaction import Redactor
from runner.engine.pairwise import PairwiseStage
from runner.errors import CredentialError
from runner.grading.analysis.judge_preferences import conclude
from runner.grading.analysis.summary import summarise
from runner.grading.judge import ModelJudge
from runner.hosts.base import CancelToken
from runner.results.run import ArmInfo
from runner.scripted.judge import is_judge_request, with_judge
from runner.scripted.script import Reply, call
from runner.stats.intervals import clustered
from runner.store.run_folder import RunFolder
from tests.grading.build import attempt, case, heading, trials
from tests.grading.judge.test_judge import Canned

ARMS = (ArmInfo(name="with_skill"), ArmInfo(name="without_skill", reference=True))
TASK = case()


@pytest.fixture
def stored(tmp_path):
    """`stored(letters, letters)` gives the trials of the two arms, with their folders."""

    def make(*letters):
        found = [
            it for arm, row in zip(ARMS, letters, strict=True) for it in trials(TASK, row, arm.name)
        ]
        for trial in found:
            (folder := RunFolder(tmp_path).trial(trial.dir)).clear()
            folder.write_attempt(attempt("An answer."), 1)
        return found

    return make


def compared(results, *winners, **settings):
    answers = [{"reason": "So.", "winner": it} if isinstance(it, str) else it for it in winners]
    stage = PairwiseStage(
        ModelJudge(Canned(*answers)), RunFolder(Path.cwd()), Redactor(), CancelToken(), **settings
    )
    results, stop = stage.run([TASK], ARMS, results)
    run = summarise(heading(arms=ARMS), [TASK], results)
    return results, stop, run.analysis.comparisons[0].pairwise


@pytest.mark.parametrize(
    ("winners", "counts"),
    [
        (["A", "B"], (1, 0, 0, 0, 0)),
        (["B", "A"], (0, 0, 1, 0, 0)),
        (["tie", "tie"], (0, 1, 0, 0, 0)),
        (["A", "A"], (0, 1, 0, 0, 1)),
        (["A", "tie"], (0, 1, 0, 0, 1)),
        (["A", "cannot_tell"], (0, 0, 0, 1, 0)),
        (["first", "A", "B"], (1, 0, 0, 0, 0)),
        (["first", "first"], (0, 0, 0, 1, 0)),
    ],
)
def test_a_win_or_a_loss_must_hold_in_both_orders(stored, winners, counts):
    results, stop, it = compared(stored("P", "P"), *winners)
    assert (it.wins, it.ties, it.losses, it.errors, it.order_dependent) == counts
    assert (stop, results[0].judge_cost_usd) == (None, 0.25 * len(winners))


def test_a_pair_whose_trial_broke_is_an_error_and_no_win(stored):
    _, _, figures = compared(stored("PP", "PE"), "A", "B")
    assert (figures.wins, figures.errors, figures.win_rate.with_errors.low) == (1, 1, 0.5)


def test_a_stop_leaves_the_pair_for_later_and_a_decided_pair_is_not_paid_twice(stored):
    results = [trial.replace(cost_usd=1) for trial in stored("P", "P")]
    assert compared(results, max_cost=2)[1].reason == "cost_limit"
    assert compared(results, CredentialError("401"))[1].reason == "auth_failed"
    results, _, figures = compared(results, "A", "B")
    assert compared(results) == (results, None, figures)


@pytest.mark.parametrize(("cases", "runs"), [(1, 8), (2, 5), (5, 2), (6, 1), (10, 1)])
def test_equal_arms_are_told_apart_at_most_one_time_in_twenty(cases, runs):
    def is_alarm(flat):
        points = [flat[start : start + runs] for start in range(0, len(flat), runs)]
        return conclude(points, clustered(points)) not in ("noise", "too_few")

    alarms = [is_alarm(flat) for flat in product((0.0, 1.0), repeat=cases * runs)]
    assert 0 < sum(alarms) <= 0.05 * len(alarms)


@pytest.mark.parametrize(
    ("points", "conclusion"),
    [
        ([[1]] * 10, "higher"),
        ([[0]] * 10, "lower"),
        ([[1] * 10], "uneven"),
        ([[0.5]] * 10, "noise"),
        ([[1, None]] * 10, "noise"),
        ([[1]] * 5, "too_few"),
    ],
)
def test_conclusions(points, conclusion):
    assert conclude(points, clustered(points)) == conclusion


def agent(request):
    if "notes" not in request.skills:
        return Reply("done")
    return Reply("done: polished release") if request.step else call("Skill", skill="notes")


def test_arms_that_both_pass_are_told_apart_blind(model, run_suite, evalrun):
    served = model(with_judge(agent))
    ran = run_suite("local", {"prompt": "A polished release."}, "--baseline", "--pairwise")

    figures = ran.json["analysis"]["comparisons"][0]["pairwise"]
    assert (ran.code, [trial["score"] for trial in ran.trials]) == (0, [1, 1])
    assert (figures["wins"], figures["conclusion"], figures["win_rate"]["high"]) == (
        1,
        "too_few",
        1,
    )
    asked = [json.dumps(it.body["messages"]) for it in served.requests if is_judge_request(it)]
    firsts = [re.search(r"output A: the answer\W+n(.*?)\\n", text)[1] for text in asked]
    assert firsts == ["done: polished release", "done"]
    assert not re.search("(?i)skill|notes", " ".join(asked))
    folder = Path(ran.json["run_dir"])
    for report in (
        ran.stderr,
        *((folder / it).read_text() for it in ("summary.md", "report.html")),
    ):
        assert "1 win, 0 ties, 0 losses" in report

    def regraded(*flags):
        analysis = evalrun("regrade", folder, "--json", *flags).json["analysis"]
        return analysis["comparisons"][0]["pairwise"]

    assert regraded("--no-judge") == figures
    assert (regraded("--no-pairwise"), regraded("--pairwise")) == (None, figures)


@pytest.mark.parametrize("flags", [(), ("--baseline", "--no-judge")])
def test_it_is_refused_before_anything_is_spent(model, run_suite, flags):
    served = model("done")
    ran = run_suite("local", {}, "--pairwise", *flags)
    assert (ran.code, "--pairwise" in ran.stderr, served.requests) == (2, True, [])
