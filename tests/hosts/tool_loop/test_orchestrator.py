import json

import pytest

from runner.errors import UsageError
from runner.scripted.judge import is_judge_request, with_judge
from runner.scripted.script import Reply, call
from tests.hosts.tool_loop.chat_server import says
from tests.hosts.tool_loop.harness import (
    PNG,
    Bench,
    by_prompt,
    cases,
    delegate,
    on_bench,
    run_suite,
    together,
)


def orchestrate(options, suite=None, **request):
    return run_suite(options, suite or cases("go"), agents=("orchestrator",), **request)["go"]


def reports(trial):
    ended = trial.events("delegation_result")
    return [(e["executorId"], e["status"], e["stepsUsed"], e["summary"]) for e in ended]


def test_an_executor_ends_done_blocked_or_at_its_limit(model):
    jobs = [delegate("easy"), delegate("locked"), delegate("endless", max_steps=99)]
    server = model(
        by_prompt(
            go=[*jobs, delegate("endless", max_steps=1), "done"],
            easy=[call("echo"), "did it"],
            locked=[together(call("report_blocked", reason="a login"), call("hang"))],
            endless=[Reply("still going", call("echo").calls)],
        )
    )
    trial = orchestrate(on_bench(executor_model="haiku", executor_max_turns=3))

    assert trial.outcome == ("passed", None)
    assert reports(trial) == [
        ("executor-1", "done", 1, "did it"),
        ("executor-2", "blocked", 0, "a login"),
        ("executor-3", "max_steps", 3, "still going"),
        ("executor-4", "max_steps", 1, "still going"),
    ]
    assert {event["tool"] for event in trial.events("tool_call")} == {"echo"}
    told = [json.loads(text) for text in server.requests[-1].tool_results]
    assert [(r["status"], r["current_url"]) for r in told][:2] == [
        ("done", "bench://main"),
        ("blocked", "bench://main"),
    ]
    asked = {("delegate" in r.tools, r.body["model"]) for r in server.requests}
    assert asked == {(True, "claude-sonnet-5-5"), (False, "claude-haiku-5-5")}
    assert trial.metadata["agent_config"]["type"] == "orchestrator-executor"


def test_steps_are_calls_and_a_silent_executor_reports_them(model):
    work = [together(call("echo", text="one"), call("echo", text="two"))]
    model(by_prompt(go=[delegate("job", max_steps=1), "done"], job=work))
    trial = orchestrate(on_bench())
    ((_, status, steps, summary),) = reports(trial)
    assert (status, steps, trial.metadata["total_steps"]) == ("max_steps", 2, 2)
    assert summary.endswith('- echo({"text": "two"}) returned: two')


def test_an_orchestrator_that_gives_up_is_recorded_and_graded(model):
    server = model(call("report_failure", reason="The shop is shut."))
    trial = orchestrate(on_bench(), cases("go", followups=["And now?"]))
    assert (trial.outcome, len(server.requests)) == (("failed", "gave_up"), 1)
    stored = trial.metadata
    assert (stored["termination_reason"], stored["final_answer"]) == ("error", "The shop is shut.")
    assert [(error["source"], error["message"]) for error in stored["errors"]] == [
        ("agent_execution", "The agent gave up: The shop is shut.")
    ]


def test_an_executor_keeps_its_context_by_id(model):
    again = delegate("more", executor_id="executor-1")
    model(by_prompt(go=[delegate("job"), again, delegate("job"), "done"], job=["first", "second"]))
    said = [(name, summary) for name, _, _, summary in reports(orchestrate(on_bench()))]
    assert said == [("executor-1", "first"), ("executor-1", "second"), ("executor-2", "first")]


def test_parallel_executors_have_their_own_screens_and_one_numbering(model):
    def work(name):
        return [
            call("meet", text=f"{name}0"),
            *(call("echo", text=f"{name}{n}") for n in "12"),
            "ok",
        ]

    model(by_prompt(go=[together(delegate("a"), delegate("b")), "done"], a=work("a"), b=work("b")))
    bench = Bench()
    trial = orchestrate(on_bench(lambda: bench))

    results = trial.events("tool_result")
    assert [result["screenshot"] for result in results] == [1, 2, 3, 4, 5, 6]
    for result in results:
        screen = {"executor-1": "main", "executor-2": "fork-1"}[result["executorId"]]
        shot = trial.folder / "screenshots" / f"{result['screenshot']}.png"
        assert shot.read_text() == f"{screen}: {result['result']}"
    assert [fork.closed for fork in bench.forks] == [True]


def test_executors_that_shared_a_screen_are_parted_to_work_at_once(model):
    both = together(*(delegate("again", executor_id=name) for name in "ab"))
    one_by_one = [delegate("job", executor_id=name) for name in "ab"]
    model(by_prompt(go=[*one_by_one, both, "done"], job=["ready", call("meet"), "met"]))
    ended = orchestrate(on_bench()).events("delegation_result")
    assert {(e["executorId"], e["currentUrl"]) for e in ended[2:]} == {
        ("a", "bench://main"),
        ("b", "bench://fork-1"),
    }


def test_executors_take_turns_on_a_surface_that_cannot_be_forked(model):
    class Only(Bench):
        def fork(self):
            return None

    model(by_prompt(go=[together(delegate("a"), delegate("a")), "done"], a=[call("echo"), "ok"]))
    events = orchestrate(on_bench(Only)).events()
    assert [e["executorId"] for e in events[1:-1]] == ["executor-1"] * 5 + ["executor-2"] * 5


def test_a_bad_delegation_is_handed_back(model):
    server = model(together(call("echo"), call("delegate"), delegate(" ")), "done")
    trial = orchestrate(on_bench())
    wrong_tool, missing, blank = server.requests[-1].tool_results
    assert "Use delegate" in wrong_tool
    assert "'instruction' is a required property" in missing
    assert "Invalid arguments" in blank
    assert (trial.events("delegation"), len(trial.metadata["warnings"])) == ([], 3)


def test_an_executors_api_fault_ends_the_trial_and_its_fellows(model):
    plans = {"a": [call("hang")], "b": [Reply("no", status=400)]}
    model(by_prompt(go=[together(delegate("a"), delegate("b")), "done"], **plans))
    assert orchestrate(on_bench()).outcome == ("error", "api_error")


def test_executors_may_use_another_provider(model, chat):
    model(delegate("job"), "done")
    local = chat(says("did it"))
    trial = orchestrate(on_bench(executor_provider="openai", executor_model="small"))
    assert reports(trial) == [("executor-1", "done", 0, "did it")]
    assert local.bodies[0]["model"] == "small"
    assert trial.result.cost_usd is None


def test_executor_settings_need_an_orchestrator():
    with pytest.raises(UsageError, match="--agent orchestrator"):
        run_suite(on_bench(executor_model="haiku"), cases("go"))


def test_the_judge_sees_delegations_and_screenshots(model):
    class Pictured(Bench):
        async def screenshot(self):
            return PNG

    server = model(with_judge(by_prompt(go=[delegate("job"), "done"], job=[call("echo"), "ok"])))
    orchestrate(on_bench(Pictured), cases("go", checks=[{"judge": "It is done."}]))
    (question,) = filter(is_judge_request, server.requests)
    assert b"executor-1, delegation] job" in question.raw
    assert [b["type"] for b in question.body["messages"][0]["content"]].count("image") == 1
