import base64
import json
import shlex
import socket
import sys
import threading
from pathlib import Path

import psutil
import pytest
import uvicorn
from mcp.server import MCPServer

from runner.errors import UsageError
from runner.hosts.tool_loop.mcp import McpOptions
from runner.scripted.judge import with_judge
from runner.scripted.script import Reply, call, text_of
from tests.hosts.tool_loop.harness import PNG, QUICK, cases, run_suite
from tests.support import REAL_SUITES, contents, needs_real_suites, wait_until, write

TOKEN = "dummy-token-0123456789"


def direct(name, tool=None, arguments=None, **settings):
    called = {"tool": tool or name, "arguments": arguments or {}}
    return {"id": name, "call": called, "checks": [{"is_error": False}], **settings}


def test_a_published_server_runs_both_kinds_of_case(evalrun, model):
    def agent(request):
        asked = call("get_current_time", timezone="Asia/Tokyo")
        return Reply(request.tool_results[0]) if request.step else asked

    model(agent)
    noon = {"source_timezone": "UTC", "time": "12:00", "target_timezone": "Asia/Tokyo"}
    used = {"toolsTriggered": {"calls": [{"name": "get_current_time"}]}, "containsText": "+09:00"}
    suite = [
        {
            "mode": "direct",
            "toolName": "convert_time",
            "args": noon,
            "expect": {"containsText": "21:00"},
        },
        {"mode": "mcp_host", "scenario": "What time is it in Tokyo?", "expect": used},
    ]
    write(".", {"time.json": {"name": "time", "cases": suite}})
    server = shlex.join([sys.executable, "-m", "mcp_server_time"])
    outcome = evalrun("mcp", "--suite", "time.json", "--server", server, "--json")
    assert (outcome.code, [t["status"] for t in outcome.trials]) == (0, ["passed"] * 2), (
        outcome.text
    )
    assert outcome.json["setup"]["details"]["server"].startswith("mcp-time")


def test_the_command_decides_where_a_plain_case_runs(evalrun, model):
    model("done")
    suite = [direct("pid"), *cases("plain"), *cases("staged", setup="true")]
    write(".", {"evals.json": {"name": "mixed", "cases": suite}})

    def run(*flags):
        ran = evalrun("mcp", "--suite", "evals.json", "--server", QUICK, "--json", *flags)
        return ran, [(case["id"], case["status"]) for case in ran.json["cases"]]

    ran, statuses = run("--agent", "orchestrator-executor")
    assert statuses == [("pid", "passed"), ("plain", "passed")]
    assert ran.json["warnings"] == ["Left out: 1 case for `evalrun run`."]
    assert evalrun("regrade", ran.json["run_dir"]).code == 0
    metadata = json.loads(
        Path(ran.json["run_dir"], ran.trials[1]["dir"], "metadata.json").read_text()
    )
    assert (metadata["dataset"], metadata["agent_config"]["type"]) == (
        "mixed",
        "orchestrator-executor",
    )
    assert run("--no-plain-cases")[1] == [("pid", "passed")]


def test_each_trial_has_a_new_process_and_direct_cases_need_no_key():
    ran = run_suite(McpOptions(server=QUICK), [direct("pid")], runs=3)
    pids = {int(trial.metadata["final_answer"]) for trial in ran.trials}
    assert len(pids) == 3
    assert not any(map(psutil.pid_exists, pids))


def test_the_model_gets_every_page_of_tools_the_instructions_and_images(model):
    encoded = base64.b64encode(PNG).decode()
    server = model(call("picture", data=encoded), call("variables"), "done")
    trial = run_suite(McpOptions(server=QUICK), cases("go", mode="mcp_host"))["go"]
    first, second, _ = server.requests
    assert (len(first.tools), first.tools[-1]) == (11, "hang")
    assert text_of(first.body["system"]).endswith("Be quick.")
    assert second.body["messages"][-1]["content"][0]["content"][1]["source"]["data"] == encoded
    assert contents(trial.folder / "artifacts") == {"image-1.png": PNG}
    assert encoded.encode() not in b"".join(contents(trial.folder).values())
    assert "ANTHROPIC" not in trial.results[1][0]


def test_a_server_that_dies_or_hangs_spoils_only_its_trial(monkeypatch, capfd):
    monkeypatch.setenv("API_TOKEN", TOKEN)
    modes = [
        direct(f"{m}-mode", "pid", env={"MODE": m}) for m in ("die", "empty", "endless", "chatty")
    ]
    hung = [direct("hang", timeout=5), direct("hang-mode", "pid", env={"MODE": "hang"}, timeout=5)]
    suite = [*hung, direct("die"), *modes, direct("unknown"), direct("pid")]
    ran = run_suite(McpOptions(server=QUICK, env={"API_TOKEN": "${API_TOKEN}"}), suite, jobs=4)

    assert {trial.result.case_id: trial.outcome for trial in ran.trials} == {
        "hang": ("error", "timeout"),
        "hang-mode": ("error", "timeout"),
        "die": ("error", "surface_failed"),
        "die-mode": ("error", "surface_failed"),
        "empty-mode": ("error", "no_tools"),
        "endless-mode": ("error", "surface_failed"),
        "chatty-mode": ("passed", None),
        "unknown": ("failed", None),
        "pid": ("passed", None),
    }
    for name in ("die", "die-mode"):
        assert "out of cheese [redacted]" in ran[name].result.error
        assert (ran[name].folder / "server.log").read_text() == "fatal: out of cheese [redacted]\n"
    assert "must log to stderr" in ran["chatty-mode"].result.warnings[0]
    assert TOKEN.encode() not in b"".join(contents(ran.result.run_dir).values())
    assert not psutil.pid_exists(int(Path("hung.pid").read_text()))
    assert capfd.readouterr().err == ""


@pytest.fixture
def http_server():
    """The library's own server, behind a gate that asks for a token and fails on `gateway`."""
    server = MCPServer("sums", log_level="CRITICAL")

    @server.tool()
    def add(a: int, b: int) -> int:
        return a + b

    inner = server.streamable_http_app()

    async def gate(scope, receive, send):
        headers = dict(scope.get("headers", ()))
        allowed = headers.get(b"authorization") == f"Bearer {TOKEN}".encode()
        if scope["type"] != "http" or (allowed and headers.get(b"mcp-name") != b"gateway"):
            return await inner(scope, receive, send)
        await send({"type": "http.response.start", "status": 500 if allowed else 401})
        return await send({"type": "http.response.body"})

    with socket.create_server(("127.0.0.1", 0)) as listener:
        runner = uvicorn.Server(uvicorn.Config(gate, log_config=None, log_level="critical"))
        thread = threading.Thread(target=runner.run, args=([listener],), daemon=True)
        thread.start()
        wait_until(lambda: runner.started)
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
        runner.should_exit = True
        thread.join()


def test_a_server_over_http(http_server, monkeypatch):
    monkeypatch.setenv("TOKEN", TOKEN)
    server = {"url": http_server, "headers": {"Authorization": "Bearer ${TOKEN}"}}
    suite = [direct("add", None, {"a": 2, "b": 3}), direct("bad", "add"), direct("gateway")]
    ran = run_suite(McpOptions(), {"server": server, "cases": suite})
    assert ran["add"].events("tool_result")[0]["structured"] == {"result": 5}
    assert [trial.result.status for trial in ran.trials] == ["passed", "failed", "error"]
    assert "HTTP 500" in ran["gateway"].result.error

    ran = run_suite(McpOptions(server=f"{http_server}?api_key={TOKEN}"), suite[:1])
    assert TOKEN.encode() not in b"".join(contents(ran.result.run_dir).values())
    refused = ran["add"].result.error
    assert "HTTP 401" in refused
    assert "--header" in refused


def test_a_server_that_is_not_listening_is_an_error():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}/mcp"
        trial = run_suite(McpOptions(server=url), [direct("add")])["add"]
    assert trial.outcome == ("error", "surface_failed")
    assert "failed to connect" in trial.result.error


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "names no MCP server"),
        ({"server": "no-such-program"}, "is not a program"),
        ({"server": "python 'x"}, "cannot be read"),
        ({"server": "ftp://localhost"}, "not an http"),
        ({"server": QUICK, "env": {"A": "${UNSET}"}}, "Set UNSET"),
        ({"server": QUICK, "env": {"KEY": "[redacted]"}}, "was not stored"),
        ({"server": QUICK, "headers": {"A": "b"}}, "takes no headers"),
        ({"server": "http://localhost", "headers": {"A": "b\nC: d"}}, "cannot be sent"),
    ],
)
def test_bad_settings_are_refused_before_anything_runs(settings, words):
    with pytest.raises(UsageError, match=words):
        run_suite(McpOptions(**settings), [direct("pid")])


@needs_real_suites
def test_real_suites_run(model):
    def agent(request):
        tool, arguments = next(plan for word, plan in plans.items() if word in request.prompt)
        return Reply(request.tool_results[0]) if request.step else call(tool, **arguments)

    plans = {
        "config": ("read_file", {"path": "config.json"}),
        "users.csv": ("read_file", {"path": "data/users.csv"}),
        "markdown": ("search_files", {}),
        "documents": ("search", {}),
        "files": ("list_directory", {"path": "docs"}),
    }
    server = model(with_judge(agent))
    files = {
        "readme.txt": "Hello World",
        "config.json": {"version": "1.0.0", "features": []},
        "docs/guide.md": "# User Guide\nA guide.",
        "docs/api.md": "",
        "data/users.csv": "1,Alice\n2,Bob",
    }
    options = McpOptions(server=QUICK, cwd=write("files", files))
    suites = sorted((REAL_SUITES / "salma-remyx+mcp-server-tester").rglob("*.json"))
    trials = [trial for suite in suites for trial in run_suite(options, suite).trials]

    assert (len(suites), len(trials)) == (5, 28)
    others = {t.result.case_id: t.result.status for t in trials if t.result.status != "passed"}
    assert others == {
        # Their snapshot files are not among the real files.
        "should match readme snapshot": "error",
        "should match config structure snapshot": "error",
        # Its rubric is beyond the scripted agent.
        "search-combined": "failed",
    }
    assert "claude-3-5-haiku-20241022" in {request.body["model"] for request in server.requests}
