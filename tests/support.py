"""Helpers that tests import. Fixtures are in conftest.py."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.forking import can_fork, fork_evalrun

REPO = Path(__file__).resolve().parent.parent
REAL_SUITES = REPO.parent / "shared" / "suites"
DUMMY_KEY = "sk-ant-api03-dummy-key-for-tests-0123456789"
EVALRUN = [sys.executable, "-m", "runner"]

needs_real_suites = pytest.mark.skipif(not REAL_SUITES.is_dir(), reason="no real users' suites")


def missing(what):
    """Skip on a developer's machine. In CI nothing may be missing."""
    if os.environ.get("CI"):
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def write(root, files):
    """Write {relative path: text, bytes or JSON value} under `root`, and return `root`."""
    for name, content in files.items():
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if not isinstance(content, str | bytes):
            content = json.dumps(content, indent=1)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(root)


def skill_md(name="notes", description="Writes release notes.", body="Write the notes."):
    return f"---\nname: {name}\ndescription: {description}\n---\n{body}\n"


@dataclass
class Outcome:
    """One finished `evalrun` command."""

    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.stdout.strip(), f"exit {self.code}, no output\n{self.stderr}"
        return json.loads(self.stdout)

    @property
    def text(self):
        return self.stdout + self.stderr

    @property
    def trials(self):
        return [trial for case in self.json["cases"] for trial in case["trials"]]

    @property
    def trial(self):
        (only,) = self.trials
        return only

    @property
    def trial_dir(self):
        return Path(self.json["run_dir"], self.trial["dir"])


def run_evalrun(*args, env=None, cwd=None, stdin=""):
    """Run the real command in a process of its own. An `env` value of None unsets the name."""
    merged = {name: str(v) for name, v in (os.environ | (env or {})).items() if v is not None}
    outcome = (_forked if can_fork(merged) else _afresh)(args, merged, cwd or Path.cwd(), stdin)
    assert "Traceback (most recent call last)" not in outcome.stderr, outcome.stderr
    return outcome


def _afresh(args, env, cwd, stdin):
    command = [*EVALRUN, *map(str, args)]
    done = subprocess.run(
        command, env=env, cwd=cwd, input=stdin, capture_output=True, encoding="utf-8"
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def _forked(args, env, cwd, stdin):
    with TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("in", "out", "err")]
        streams[0].write_text(stdin, encoding="utf-8")
        process = fork_evalrun(args, env, cwd, streams)
        try:
            process.join()
        finally:
            process.kill()
        return Outcome(process.exitcode, *(s.read_text(encoding="utf-8") for s in streams[1:]))


def start_evalrun(*args):
    pipe = subprocess.PIPE
    return subprocess.Popen([*EVALRUN, *map(str, args)], stdout=pipe, stderr=pipe, text=True)


def wait_until(condition, seconds=90):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never came to pass"
        time.sleep(0.02)
    return value


def contents(root):
    """{relative path: bytes} of every file under `root`."""
    files = (path for path in Path(root).rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}
