"""What a run says before it spends, and what stops it from spending in vain."""

import time
from functools import partial

import pytest

from runner.scripted.judge import is_judge_request, with_judge
from runner.scripted.script import Reply, steps
from tests.auth.stand_ins import log_in
from tests.gateway.servers import self_signed, serving
from tests.support import DUMMY_KEY, write

THREE = {
    "cases": [{"id": name, "prompt": name, "checks": [{"contains": "done"}]} for name in "abc"]
}
slow = partial(pytest.param, marks=pytest.mark.slow)
RESET = str(int(time.time()) + 3600)


def limits(**headers):
    named = {name.removeprefix("of_").replace("_", "-"): text for name, text in headers.items()}
    return {f"anthropic-ratelimit-unified-{name}": text for name, text in named.items()}


PAYING = limits(
    status="rejected",
    overage_status="allowed",
    overage_in_use="true",
    reset=RESET,
    representative_claim="five_hour",
)
NEAR = limits(status="allowed_warning", of_7d_utilization="0.97", of_7d_reset=RESET, reset=RESET)


@pytest.fixture
def subscription(model, home, monkeypatch):
    def start(*script, life_s=3600):
        server = model(*script)
        monkeypatch.delenv("ANTHROPIC_API_KEY")
        log_in(home, life_s=life_s)
        return server

    return start


def warnings_of(run):
    return [warning for warning in run.json["warnings"] if "never fired" not in warning]


def test_the_model_effort_count_and_place_are_named_first(mode, model, run_suite):
    server = model("done")
    run = run_suite(mode, {}, "--effort", "low", "--runs", 2)
    (sent,) = {(r.body["model"], r.body["output_config"]["effort"]) for r in server.requests}
    assert (len(server.requests), sent[1], warnings_of(run)) == (2, "low", [])
    place = "containers on Docker" if mode == "docker" else "temp folders on this machine"
    before = run.stderr.partition("[1/2]")[0]
    assert f"2 trials will run in {place}, with {sent[0]} at low effort." in before
    assert (run.json["setup"]["details"]["model"], run.json["setup"]["details"]["effort"]) == sent


@pytest.mark.parametrize(
    ("settings", "env", "flags", "advice"),
    [
        (
            {"model": "claude-opus-4-8", "effortLevel": "max"},
            {"CLAUDE_CODE_EFFORT_LEVEL": "low"},
            (),
            "pass --model claude-opus-4-8 --effort low.",
        ),
        slow({}, {"ANTHROPIC_MODEL": "fable"}, (), "pass --model claude-fable-5-2."),
        ({"model": "opus"}, {}, (), None),  # Another name for the default.
        slow({"model": "fable"}, {}, ("--model", "haiku"), None),
        slow(
            {}, {}, ("--model", "claude-haiku-4-5", "--effort", "max"), "does not take --effort max"
        ),
    ],
)
def test_where_trials_differ_is_said(model, run_suite, home, settings, env, flags, advice):
    model("done")
    write(home, {".claude/settings.json": settings})
    warnings = warnings_of(run_suite("local", {}, *flags, env=env))
    assert len(warnings) == bool(advice)
    assert all(advice in warning for warning in warnings)


def test_a_login_that_is_about_to_expire_is_warned_of(subscription, run_suite):
    subscription("done", life_s=230)
    assert "The login expires in 3 minutes" in run_suite("local", {}).stderr.partition("[1/1]")[0]


@pytest.mark.parametrize(
    ("headers", "stop_at", "said"),
    [(PAYING, "never", "paid extra usage"), (NEAR, "extra-usage", "nearing its seven-day limit")],
)
def test_a_limit_is_warned_of_at_once_and_once(subscription, run_suite, headers, stop_at, said):
    subscription(Reply("done", headers=headers))
    run = run_suite("local", {}, "--runs", 2, "--stop-at", stop_at)
    assert (run.code, [said in warning for warning in warnings_of(run)]) == (0, [True])
    assert said in run.stderr.partition("[1/2]")[0]
    assert said in run.trials[0]["warnings"][0]


@pytest.mark.parametrize(
    ("headers", "stop_at"), [(PAYING, "extra-usage"), slow(NEAR, "near-limit")]
)
def test_a_run_can_stop_at_a_limit_and_go_on(subscription, run_suite, evalrun, headers, stop_at):
    server = subscription(
        lambda request: Reply("done", headers=headers if request.prompt > "a" else {})
    )
    run = run_suite("local", THREE, "--jobs", 1, "--stop-at", stop_at)
    assert (run.code, run.json["stopped"]["reason"]) == (3, "usage_limit")
    assert [trial["status"] for trial in run.trials] == ["passed", "skipped", "skipped"]
    assert len(server.requests) == 2
    resumed = evalrun("resume", "latest", "--stop-at", "never", "--json")
    assert (resumed.code, len(server.requests)) == (0, 4)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (Reply("No.", status=429, error_code="enforced_spend_limit_reached"), "usage_limit"),
        slow(Reply("You have reached your workspace API usage limits.", status=400), "usage_limit"),
        (Reply("model: claude-nope", status=404), "unavailable"),
    ],
)
def test_a_lasting_fault_stops_the_run(model, run_suite, evalrun, monkeypatch, fault, reason):
    monkeypatch.setenv("CLAUDE_CODE_MAX_RETRIES", "0")
    server = model(fault)
    run = run_suite("local", THREE, "--jobs", 1)
    assert (run.code, run.json["stopped"]["reason"]) == (3, reason)
    assert {request.prompt for request in server.requests} == {"a"}
    if reason == "unavailable":
        model("done")
        assert evalrun("resume", "latest").code == 0


@pytest.mark.slow
def test_one_cases_unknown_model_spoils_only_that_case(model, run_suite):
    model(lambda r: Reply("done", status=404 if r.body["model"] == "claude-nope" else 200))
    suite = {"cases": [THREE["cases"][0] | {"model": "claude-nope"}, THREE["cases"][1]]}
    run = run_suite("local", suite, "--jobs", 1)
    assert [trial["status"] for trial in run.trials] == ["error", "passed"]


@pytest.mark.slow
def test_an_untrusted_certificate_stops_the_run(mode, run_suite, tmp_path):
    with serving(certificate=self_signed(tmp_path, "localhost")) as api:
        url = f"https://localhost:{api.server_port}"
        env = {"ANTHROPIC_BASE_URL": url, "ANTHROPIC_API_KEY": DUMMY_KEY}
        sealed = ("--network", "none") if mode == "docker" else ()
        run = run_suite(mode, THREE, "--jobs", 1, *sealed, env=env | {"CLAUDE_CODE_MAX_RETRIES": 0})
    assert [trial["status"] for trial in run.trials] == ["error", "skipped", "skipped"]
    assert "NODE_EXTRA_CA_CERTS" in run.json["stopped"]["message"]


@pytest.mark.parametrize(
    ("fault", "reason", "on_a_key"),
    [
        (Reply("You have reached your API usage limits.", status=400), "usage_limit", True),
        slow(Reply("model: claude-nope", status=404), "unavailable", True),
        slow(Reply("Out.", status=429, headers=limits(status="rejected")), "usage_limit", False),
    ],
)
def test_a_lasting_fault_of_the_judge_alone_stops_the_run(
    model, subscription, run_suite, fault, reason, on_a_key
):
    agent = with_judge(steps("done"))
    start = model if on_a_key else subscription
    start(lambda request: fault if is_judge_request(request) else agent(request))
    checks = [{"judge": "It says done."}, {"contains": "what it never says"}]
    run = run_suite("local", {"checks": checks}, "--runs", 3, "--jobs", 1)
    assert (run.code, run.json["stopped"]["reason"]) == (3, reason)
    assert run.trials[-1]["status"] == "skipped"


@pytest.mark.parametrize(
    ("flags", "outcome"),
    [((), ("passed", None)), (("--model", "opus"), ("error", "model_fallback"))],
)
def test_a_fallback_is_recorded_and_never_passes_for_a_chosen_model(
    model, run_suite, flags, outcome
):
    server = model(lambda r: Reply("done", refusal="cyber" if "5-5" in r.body["model"] else None))
    run = run_suite("local", {}, *flags)
    first, last = (server.requests[place].body["model"] for place in (0, -1))
    assert first != last == run.trial["model"]
    assert (run.trial["status"], run.trial["failure_kind"]) == outcome
    said = run.trial["error"] or warnings_of(run)[0]
    assert f"{last} answered in place of {first}" in said


@pytest.mark.slow
def test_a_sealed_trial_is_not_told_to_check_our_gateway(model, run_suite, docker_ready):
    model(Reply("Overloaded", status=529))
    flags = ("--network", "none", "--retries", 0)
    error = run_suite("docker", {}, *flags, env={"CLAUDE_CODE_MAX_RETRIES": 0}).trial["error"]
    assert "529" in error
    assert "gateway" not in error
