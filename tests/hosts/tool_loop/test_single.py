import base64
import threading
from datetime import datetime

import pytest

from runner.errors import CredentialError, FailureKind, TrialError
from runner.scripted.script import Reply, call, text_of
from runner.surfaces.base import Result
from tests.hosts.tool_loop.harness import (
    PNG,
    Bench,
    by_prompt,
    cases,
    on_bench,
    run_suite,
    together,
)
from tests.support import DUMMY_KEY, contents, wait_until


def test_every_step_is_captured(model):
    both = together(call("echo", text="one"), call("echo", text="two"))
    server = model(Reply("Let me see.", both.calls), "done")
    trial = run_suite(on_bench(), cases("go", append_system_prompt="Be brief."))["go"]

    kinds = ["user", "assistant", *["tool_call", "tool_result"] * 2, "assistant"]
    assert [event["type"] for event in trial.events()] == kinds
    assert [event["screenshot"] for event in trial.events("tool_result")] == [1, 2]
    assert contents(trial.folder / "screenshots") == {"1.png": b"main: one", "2.png": b"main: two"}
    assert server.requests[1].tool_results == ["one", "two"]
    assert text_of(server.requests[0].body["system"]).endswith("Mind the bench.\n\nBe brief.")

    stored = trial.metadata
    expected = {"query": "go", "total_steps": 2, "termination_reason": "completed"}
    assert stored.items() >= (expected | {"final_answer": "done", "errors": []}).items()
    assert stored["agent_config"]["type"] == "single"
    assert [grade["pass"] for grade in stored["grader_results"].values()] == [True]
    times = [
        stored["started_at"],
        *(e["timestamp"] for e in trial.events()),
        stored["completed_at"],
    ]
    assert times == sorted(times, key=datetime.fromisoformat)
    assert (trial.result.turns, trial.result.usage.input_tokens) == (2, 200)
    assert trial.result.cost_usd == pytest.approx(0.0008)


def test_each_way_of_ending_is_told_apart(model):
    model(
        by_prompt(
            endless=[call("echo")],
            hung=[call("echo"), call("hang")],
            slow=[Reply("done", delay=600)],
            refused=[Reply("a bad request", status=400)],
        )
    )
    suite = [*cases("endless", max_turns=3), *cases("hung", "slow", timeout=4), *cases("refused")]
    ran = run_suite(on_bench(), suite, jobs=4)

    assert {
        t.result.case_id: (*t.outcome, t.metadata["termination_reason"]) for t in ran.trials
    } == {
        "endless": ("failed", "max_turns", "max_steps"),
        "hung": ("error", "timeout", "timeout"),
        "slow": ("error", "timeout", "timeout"),
        "refused": ("error", "api_error", "error"),
    }
    assert ran["endless"].metadata["total_steps"] == 3
    assert ran["hung"].results == [("echo", False)]
    assert "waiting for the tool hang" in ran["hung"].result.error
    assert "waiting for the model" in ran["slow"].result.error
    assert ran["refused"].events()[-1]["errorCode"] == "api_error"
    assert ran["refused"].metadata["errors"][0]["source"] == "agent_execution"


def test_followups_share_the_conversation_and_the_turn_limit(model):
    server = model("first", "second", "done")
    suite = [*cases("ok", followups=["b", "c"]), *cases("over", followups=["b", "c"], max_turns=2)]
    ran = run_suite(on_bench(), suite)
    assert [event["content"] for event in ran["ok"].events("user")] == ["ok", "b", "c"]
    assert (ran["ok"].outcome, ran["over"].outcome) == (("passed", None), ("failed", "max_turns"))
    assert len(server.requests) == 5


def test_a_failed_screenshot_is_a_warning(model):
    model(call("echo", text="no picture"), call("echo", text="fine"), "done")
    trial = run_suite(on_bench(), cases("go"))["go"]
    assert trial.result.status == "passed"
    assert [event.get("screenshot") for event in trial.events("tool_result")] == [None, 1]
    (warning,) = trial.metadata["warnings"]
    assert warning["source"] == "screenshot"
    assert "the screen is off" in warning["message"]


def test_passing_faults_are_retried(model):
    faults = [
        Reply("busy", status=529),
        Reply("slow down", status=429, headers={"retry-after": "0"}),
        Reply("oops", status=500),
        Reply("done", cut=True),
    ]
    server = model(lambda request: faults.pop(0) if faults else Reply("done"))
    assert run_suite(on_bench(), cases("go"))["go"].outcome == ("passed", None)
    assert len(server.requests) == 5


@pytest.mark.parametrize(
    ("reply", "kind", "requests"),
    [
        (Reply("busy", status=529), "overloaded", 5),
        (Reply("later", status=429, headers={"retry-after": "900"}), "rate_limited", 1),
        (Reply("bad tool", status=400), "api_error", 1),
        (Reply("invalid x-api-key", status=401), "auth_failed", 1),
        (Reply("Your credit balance is too low", status=400), "usage_limit", 1),
    ],
)
def test_a_lasting_fault_is_an_error(model, reply, kind, requests):
    server = model(reply)
    assert run_suite(on_bench(), cases("go"))["go"].outcome == ("error", kind)
    assert len(server.requests) == requests


def test_max_cost_stops_a_trial_between_requests(model):
    server = model(call("echo"))
    assert run_suite(on_bench(), cases("go"), max_cost=0.001)["go"].outcome == (
        "error",
        "cost_limit",
    )
    assert len(server.requests) == 3


def test_a_subscription_is_told_that_it_needs_a_key(monkeypatch):
    monkeypatch.setenv("CLAUDE_CODE_OAUTH_TOKEN", "sk-ant-oat01-dummy-token")
    with pytest.raises(CredentialError, match=r"API key, and found only a subscription.*openai"):
        run_suite(on_bench(), cases("go"))


def test_stopping_the_run_closes_the_surface_and_drops_the_trial(model):
    model(call("hang"))
    bench = Bench()

    def stop_once_hung(cancel):
        threading.Thread(target=lambda: (wait_until(lambda: bench.screen), cancel.set())).start()

    ran = run_suite(on_bench(lambda: bench), cases("go"), stop_once_hung)
    assert (ran.result.exit_code, bench.closed) == (130, True)
    assert not [trial for trial in ran.trials if trial.folder.exists()]


def test_a_surface_that_breaks_spoils_only_its_trial(model):
    class Brittle(Bench):
        async def call(self, name, arguments):
            if name == "lost":
                raise TrialError(FailureKind.SURFACE_FAILED, "It is gone.")
            return Result.refused("Not allowed.") if name == "denied" else {}[name]

    model(by_prompt(**{name: [call(name), "done"] for name in ("lost", "bug", "denied")}))
    ran = run_suite(on_bench(Brittle), cases("lost", "bug", "denied"))
    assert ran["lost"].metadata["errors"][0]["source"] == "surface"
    assert (ran["bug"].outcome, ran["bug"].result.error) == (
        ("error", "unknown"),
        "KeyError: 'bug'",
    )
    assert (ran["denied"].result.status, ran["denied"].result.denied_tools) == (
        "passed",
        ("denied",),
    )


def test_no_secret_and_no_base64_is_stored(model):
    class Leaky(Bench):
        async def call(self, name, arguments):
            text = f"{DUMMY_KEY} data:image/png;base64,{encoded} half \ud83d"
            return Result(text, structured={"image": encoded, "ratio": float("nan")})

    encoded = base64.b64encode(PNG).decode()
    model(call("echo"), "done")
    ran = run_suite(on_bench(Leaky), cases("go"))
    text = "[redacted] data:image/png;base64,[96 characters of base64] half \ufffd"
    assert ran["go"].results == [(text, False)]
    stored = b"".join(contents(ran.result.run_dir).values()).decode()
    assert DUMMY_KEY not in stored
    assert encoded[:30] not in stored


def test_only_names_that_an_api_would_refuse_are_changed(model):
    names = ["cart.add", "cart_add", "Keep-Me", "x" * 70]
    server = model(call("learn", names=names), call("cart_add_2"), call("cart_add"), "done")
    trial = run_suite(on_bench(), cases("go"))["go"]
    assert server.requests[1].tools[-4:] == ["cart_add_2", "cart_add", "Keep-Me", "x" * 64]
    assert [event["tool"] for event in trial.events("tool_call")][1:] == ["cart.add", "cart_add"]
