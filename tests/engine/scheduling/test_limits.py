import json
import random
import time

import pytest

from runner.engine.scheduling.budget import Budget
from runner.engine.scheduling.throttle import Throttle
from runner.scripted.script import Reply
from runner.suite.model import Case
from runner.trial import Trial

TRIAL = Trial(case=Case(id="a", prompt="a"))
A_QUERY = {"triggers": [{"query": "Go.", "should_trigger": False}]}


@pytest.mark.parametrize("seed", range(20))
def test_trials_that_keep_to_their_allowances_keep_to_the_ceiling(seed):
    chance, budget, running = random.Random(seed), Budget(ceiling=10), []
    while True:
        while len(running) < 8 and (funded := budget.admit(TRIAL, 8 - len(running))):
            running.append(funded)
        if not running:
            break
        ended = running.pop(chance.randrange(len(running)))
        budget.settle(ended, min(ended.budget_usd, chance.expovariate(4)))
    assert budget.spent == pytest.approx(10)


def test_a_cost_that_is_not_known_counts_in_full():
    budget = Budget(ceiling=1)
    budget.settle(budget.admit(TRIAL, 4), None)
    assert budget.admit(TRIAL, 4) is None


def test_the_throttle_backs_off_once_a_wave_waits_as_told_and_recovers():
    now = [10.0]
    throttle = Throttle(jobs=16, capacity=99, clock=lambda: now[0])
    for _ in range(16):
        throttle.on_throttled(started=0, running=16, retry_after_s=30)
    assert (throttle.limit, throttle.admits(0)) == (8, False)
    now[0] += 31
    assert (throttle.admits(7), throttle.admits(8)) == (True, False)
    throttle.on_throttled(started=20, running=8, retry_after_s=None)
    assert throttle.limit == 4
    for _ in range(50):
        throttle.on_success()
    assert throttle.limit == 16


def test_trials_are_made_ready_ahead_as_far_as_there_is_room():
    limits = [Throttle(jobs=8, capacity=room, ahead=True) for room in (2, 10, 99)]
    assert [(each.slots, each.max_in_flight) for each in limits] == [(8, 8), (8, 10), (8, 16)]


def test_no_more_than_the_jobs_talk_to_the_model_at_once(model, run_suite):
    talking, seen = [], []

    def script(request):
        talking.append(request.prompt)
        seen.append([*talking])
        time.sleep(0.3)
        talking.remove(request.prompt)
        return Reply("No.")

    model(script)
    queries = [{"query": f"q{number}", "should_trigger": False} for number in range(4)]
    assert run_suite("local", {"triggers": queries}, "--runs", 1, "--jobs", 1).code == 0
    assert seen == [["q0"], ["q1"], ["q2"], ["q3"]]


def test_the_next_try_waits_as_long_as_the_api_asks(docker_ready, model, run_suite):
    asked_at = []

    def script(request):
        asked_at.append(time.monotonic())
        later = Reply("later", status=429, headers={"retry-after": "4"})
        return later if len(asked_at) == 1 else Reply("No.")

    model(script)
    run = run_suite("docker", A_QUERY, "--runs", 1, env={"CLAUDE_CODE_MAX_RETRIES": 0})
    assert (run.code, len(run.trial["retried"])) == (0, 1)
    assert asked_at[1] - asked_at[0] >= 4


def test_a_wait_too_long_for_claude_code_is_not_lost(mode, model, run_suite):
    served = model(Reply("later", status=429, headers={"retry-after": "200"}))
    run = run_suite(mode, A_QUERY, "--runs", 1, "--retries", 0)
    failure = json.loads((run.trial_dir / "trace.json").read_text())["failure"]
    assert (failure["kind"], len(served.requests)) == ("rate_limited", 1)
    assert failure["retry_after_s"] == {"docker": 200, "local": 60}[mode]


def test_a_set_up_waits_for_its_turn(model, run_suite, fake_claude, tmp_path):
    model("unused")
    log = tmp_path / "log"
    case = {"setup": f"echo up >> {log}", "teardown": f"sleep 0.3; echo down >> {log}"}
    flags = ("--runs", 3, "--jobs", 1, "--allow-scripts", *fake_claude("init; result"))
    assert run_suite("local", case, *flags).code == 0
    assert log.read_text().split() == ["up", "down"] * 3


def test_auto_keeps_within_the_memory():
    assert not Throttle(jobs=None, capacity=2).admits(2)
