"""The example skill, through the real Claude Code."""

from pathlib import Path
from typing import Literal

from runner.cli import output
from runner.cli.demos.setting import scripted_request
from runner.cli.running import execute
from runner.errors import UnavailableError
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.results.run import RunResult
from runner.sandbox.docker.engine import connect
from runner.scripted.judge import with_judge
from runner.scripted.release_notes import agent


def run_demo(out: Path | None) -> RunResult:
    with scripted_request("assets/release-notes", with_judge(agent), out) as request:
        return execute(request.replace(baseline=True), ClaudeCodeOptions(isolation=_isolation()))


def _isolation() -> Literal["docker", "local"]:
    """Unlike a real model, the script is known to be harmless, so a stopped engine is no bar."""
    try:
        connect().close()
    except UnavailableError:
        output.note("No Docker engine is running, so the demo runs on this machine.")
        return "local"
    return "docker"
