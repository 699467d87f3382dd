"""Whole runs, with the real cua-driver on the real GTK form."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from runner.errors import FailureKind
from runner.paths import shipped
from runner.scripted import form
from runner.scripted.script import Reply, call
from runner.suite.checks import Script
from tests.support import EVALRUN, start_evalrun, wait_until
from tests.surfaces.computer.desk import (
    events_of,
    need_desktop,
    run_here,
    suite_of,
    use,
    virtual_desktop,
)

START_FORM = f"/usr/bin/python3 '{shipped('assets/form/form.py')}' &"
SESSION = ("DISPLAY", "XAUTHORITY", "DBUS_SESSION_BUS_ADDRESS")


def using(display):
    """The processes on a virtual desktop, given the file that names its Xauthority."""
    cookie = display.read_text().split()[1]
    processes = psutil.process_iter(["environ"])
    return [p.name() for p in processes if (p.info["environ"] or {}).get("XAUTHORITY") == cookie]


def test_the_demo_fills_in_the_form_by_number(evalrun, tmp_path):
    need_desktop()
    demo = evalrun("demo", "computer", "--json", "--out", tmp_path / "runs")
    assert demo.code == 0, demo.text
    written = json.loads((demo.trial_dir / "artifacts" / "registration.json").read_bytes())
    assert written == {"name": "Zoë Ångström", "city": "São Paulo", "vegetarian": True}
    events = events_of(demo.trial_dir)
    calls = [event["params"] for event in events if event["type"] == "tool_call"]
    assert [each.get("element") for each in calls] == [None, 1, 2, 3, 4, None]
    results = [event for event in events if event["type"] == "tool_result"]
    assert [result["screenshot"] for result in results] == [1, 2, 3, 4, 5, 6]
    assert results[1]["structured"] == {
        "delivery": "foreground",
        "because": "in the background the driver cuts non-ASCII text short",
        "effect": "changed",
        "typed": "confirmed",
    }
    report = Path(demo.json["run_dir"], "report.html").read_text(encoding="utf-8")
    assert "Typed it." in report and report.count("data:image/png") == 6


@pytest.mark.slow
def test_each_trial_has_a_virtual_desktop_to_itself_in_either_pattern(model, tmp_path):
    need_desktop()

    def agent(request):
        if "delegate" not in request.tools:
            return form.agent(request)
        return Reply("done") if request.step else call("delegate", instruction=request.prompt)

    model(agent)
    meeting = tmp_path / "desktops"
    meeting.mkdir()
    case = {
        "prompt": "Register Ada from London for the workshop.",
        "apps": "registration",
        "env": {"MEETING": str(meeting)},
        "setup": [
            'echo "$DISPLAY $XAUTHORITY" > "$MEETING/$DISPLAY"',
            'until [ "$(ls "$MEETING" | wc -l)" = 2 ]; do sleep 0.1; done',
            START_FORM,
        ],
        "checks": [{"command": 'grep -q \'"Ada", "city": "London"\' registration.json'}],
        "teardown": 'test -f registration.json && echo down >> "$MEETING/../teardowns"',
    }
    request = {"agents": ("single", "orchestrator"), "jobs": 2}
    run = run_here(suite_of(case), request, virtual=True, approve="all", allow_scripts=True)
    assert [trial.status for trial in run.cases[0].trials] == ["passed", "passed"]
    assert (tmp_path / "teardowns").read_text() == "down\ndown\n"
    assert [using(display) for display in meeting.iterdir()] == [[], []]


@pytest.mark.slow
def test_the_real_desktop_takes_one_trial_at_a_time_and_keeps_its_focus(model, monkeypatch):
    model(use("capture"), use("key", keys="tab"), "done")
    log = Path("log").absolute()
    scripts = {"setup": f"echo up >> {log}", "teardown": f"echo down >> {log}"}
    suite = suite_of({"apps": "Registration", **scripts}, scripts, {"apps": "Mail"})
    with virtual_desktop() as sandbox:
        sandbox.run(Script(text=START_FORM))
        for name in SESSION:
            monkeypatch.setenv(name, sandbox.env[name])
        run = run_here(suite, {"jobs": 3}, approve="all", allow_scripts=True)
    assert log.read_text().split() == ["up", "down", "up", "down"]
    there, anywhere, absent = (case.trials[0] for case in run.cases)
    assert (there.status, anywhere.status) == ("passed", "passed")
    assert "has not given --foreground" in events_of(Path(run.run_dir, there.dir))[-2]["result"]
    assert (absent.status, absent.failure_kind) == ("error", FailureKind.APP_UNAVAILABLE)
    assert "No window of Mail is open. Open apps: Registration." in absent.model_dump_json()


@pytest.mark.slow
def test_an_interrupt_runs_the_teardown_and_leaves_no_desktop(model, tmp_path):
    need_desktop()
    server = model(use("wait", seconds=30))
    display, down = tmp_path / "display", tmp_path / "down"
    setup = [f'echo "$DISPLAY $XAUTHORITY" > {display}', START_FORM]
    suite = suite_of({"setup": setup, "teardown": f"touch {down}"})
    with start_evalrun("computer", "run", "--suite", suite, "--virtual", "--allow-scripts") as run:
        wait_until(lambda: server.requests or run.poll() is not None, 150)
        assert {"Xvfb", "openbox", "cua-driver"} <= {*using(display)}
        run.send_signal(signal.SIGINT)
        said = run.communicate()[1]
    assert run.returncode == 130 and "Traceback" not in said
    assert down.exists() and using(display) == []


@pytest.mark.slow
def test_claude_code_fills_in_the_form_through_serve(model, claude, home):
    tool = "mcp__computer__computer_use"
    opening = [call("ToolSearch", query=f"select:{tool}"), call(tool, action="capture", app="Bank")]

    def agent(request):
        if request.step < len(opening):
            return opening[request.step]
        since = request.tool_results[len(opening) :]
        return form.agent(SimpleNamespace(tools=[tool], prompt=request.prompt, tool_results=since))

    server = model(agent)
    flags = ["computer", "serve", "--app", "Registration", "--approve", "all"]
    with virtual_desktop() as sandbox:
        sandbox.run(Script(text=START_FORM))
        env = {name: sandbox.env[name] for name in SESSION}
        entry = {"command": sys.executable, "args": [*EVALRUN[1:], *flags], "env": env}
        done = subprocess.run(
            [
                *(claude, "--print", "--strict-mcp-config", "--allowedTools", "mcp__computer"),
                *("--mcp-config", json.dumps({"mcpServers": {"computer": entry}})),
            ],
            input="Register Ada from London for the workshop.",
            env=os.environ | {"MCP_TIMEOUT": "150000"},
            capture_output=True,
            text=True,
        )
        assert done.stdout.strip() == "The form says: Registered Ada from London.", done.stderr
        assert json.loads(sandbox.read("registration.json"))["city"] == "London"
    last = server.requests[-1]
    assert "not among the apps allowed" in last.tool_results[1]
    assert b"Click no permission dialog" in last.raw
    assert last.raw.count(b'"media_type":"image/png"') == 2
