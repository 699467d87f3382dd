"""action.yml's own steps, against a stand-in for GitHub's API."""

import json
import os
import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml

from runner.scripted.script import Reply, call
from tests.engine.planning.test_changes import two_skills
from tests.support import REPO, skill_md, write

ACTION = yaml.safe_load((REPO / "action.yml").read_text())
PIP_SETTINGS = {k: v for k, v in os.environ.items() if k.startswith(("PIP_", "SSL_CERT"))}
HOSTILE = "\n::error::forged @everyone <img src=x> $(touch pwned)"


class GitHub(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, value):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(value).encode())

    def do_GET(self):
        self.answer(*((403, {}) if self.path == "/user" else (200, self.server.comments)))

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        if self.headers["authorization"] != "Bearer may-write":
            return self.answer(403, {})
        comments = self.server.comments
        if self.command == "PATCH":
            comments[int(self.path.removeprefix("/repos/o/r/issues/comments/"))] |= body
        else:
            assert self.path == "/repos/o/r/issues/7/comments"
            comments.append(body | {"id": len(comments), "user": {"type": "Bot"}})
        return self.answer(200, {})

    do_PATCH = do_POST


@pytest.fixture
def github():
    with ThreadingHTTPServer(("127.0.0.1", 0), GitHub) as server:
        server.comments = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def act(tmp_path, github, docker_ready):
    """Runs steps as a runner would. Unless it is among them, this environment is the install."""
    repository, temp = two_skills(tmp_path / "repository"), tmp_path / "temp"
    base = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=repository, text=True).strip()

    def run(steps=("Run what changed",), head="o/r", **inputs):
        pull = {"number": 7, "base": {"sha": base, "repo": {"full_name": "o/r"}}}
        event = {"pull_request": pull | {"head": {"repo": {"full_name": head}}}}
        write(temp, {"event.json": event, "summary": "", "output": "", "evalrun/.keep": ""})
        if "Install evalrun" not in steps and not (venv := temp / "evalrun/venv").exists():
            venv.symlink_to(sys.prefix)
        values = {name: it["default"] for name, it in ACTION["inputs"].items()}
        values |= {"anthropic-api-key": os.environ.get("ANTHROPIC_API_KEY", "")}
        values |= {"github-token": "may-write"} | inputs
        env = os.environ | {
            "RUNNER_TEMP": str(temp),
            "GITHUB_ACTION_PATH": str(REPO),
            "GITHUB_API_URL": f"http://127.0.0.1:{github.server_port}",
            "GITHUB_REPOSITORY": "o/r",
            "GITHUB_EVENT_PATH": str(temp / "event.json"),
            "GITHUB_STEP_SUMMARY": str(temp / "summary"),
            "GITHUB_OUTPUT": str(temp / "output"),
        }
        for step in (step for step in ACTION["runs"]["steps"] if step["name"] in steps):
            given = step.get("env", {}).items()
            own = {k: values[re.search(r"inputs\.([\w-]+)", v)[1]] for k, v in given}
            command = ["bash", "-eo", "pipefail", "-c", step["run"]]
            done = subprocess.run(command, env=env | own, cwd=repository, capture_output=True)
            assert b"Traceback" not in done.stdout + done.stderr, done
        return done.returncode, done.stdout.decode(), (temp / "summary").read_text()

    run.repository = repository
    return run


def test_no_expression_stands_in_shell_text():
    assert not [step for step in ACTION["runs"]["steps"] if "${{" in step.get("run", "")]


def test_a_pull_request_keeps_one_comment_with_before_and_after(act, github, model):
    def script(request):
        if not request.step:
            return call("Skill", skill="coffee")
        return Reply(HOSTILE if b"Broken" in request.raw else "done")

    api = model(script)
    write(act.repository, {"skills/coffee/SKILL.md": skill_md("coffee", body="Broken")})
    code, log, summary = act()
    assert code == 1, log
    assert re.search(r"coffee.* \| 1/1 \| 0/1 \| n/a \| n/a \|", summary)
    (comment,) = github.comments
    assert comment["body"].endswith(summary) and "forged" in summary
    assert "@everyone" not in summary and not re.search(r"(?<!\\)<img", summary)
    assert "forged" not in re.sub(r"(?s)::stop-commands::(\w+)\n.*?\n::\1::", "", log)

    api.requests.clear()
    github.comments.insert(0, {"id": 9, "user": {"type": "User"}, "body": comment["body"]})
    comment["id"] = 1
    assert (act()[0], api.requests, len(github.comments)) == (1, [], 2)
    assert ["Reused 2 trials" in it["body"] for it in github.comments] == [False, True]


def test_without_permission_or_changes_it_passes_and_says_so(act, github):
    code, _, summary = act()
    assert (code, github.comments) == (0, [])
    assert "No case is affected" in summary
    code, log, _ = act(path="$(touch pwned)", **{"github-token": "read-only"})
    assert code == 2 and "pull-requests: write" in log
    assert not (act.repository / "pwned").exists()


def test_a_fork_gets_check_and_prove(act, github, model):
    api = model("done")
    code, log, summary = act(head="stranger/r", path="skills/coffee")
    assert (code, api.requests, github.comments) == (0, [], []), log
    assert "`evalrun check` passed" in summary and "`evalrun prove` passed" in summary


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_it_installs_itself_and_keeps_the_image(act, tmp_path, monkeypatch):
    for name, value in PIP_SETTINGS.items():
        monkeypatch.setenv(name, value)
    assert act(["Install evalrun", "Load or build the image"])[0] == 0
    assert Path(tmp_path, "temp/evalrun/image.tar").stat().st_size > 10**8
    assert act(["Load or build the image", "Run what changed"])[0] == 0
