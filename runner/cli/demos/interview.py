"""The example skill that asks questions and calls `gh`, through the real Claude Code."""

from pathlib import Path

from runner.cli.demos.environment import scripted_request
from runner.cli.demos.skill import demo_isolation
from runner.cli.running import execute
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.results.run import RunResult
from runner.scripted.interview import agent, with_user


def run_demo(out: Path | None) -> RunResult:
    with scripted_request("assets/cut-release", with_user(agent), out) as request:
        return execute(request, SandboxedOptions(isolation=demo_isolation()))
