"""The example skill, through the real Claude Code."""

from contextlib import closing
from pathlib import Path
from typing import Literal

from runner.cli import output
from runner.cli.demos.environment import scripted_request
from runner.cli.running import execute
from runner.errors import UnavailableError
from runner.hosts.agents.claude_code.installation import standard_image
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.results.run import RunResult
from runner.sandbox.docker.engine import connect
from runner.sandbox.docker.image import BaseUnavailable, ensure_base
from runner.scripted.judge import with_judge
from runner.scripted.release_notes import agent


def run_demo(out: Path | None) -> RunResult:
    with scripted_request("assets/release-notes", with_judge(agent), out) as request:
        return execute(request.replace(baseline=True), SandboxedOptions(isolation=demo_isolation()))


def demo_isolation() -> Literal["docker", "local"]:
    """Choose Docker if it works, else local, which is safe since the scripted model is harmless."""
    try:
        with closing(connect()) as client:
            ensure_base(client, standard_image(), output.note)
    except BaseUnavailable:
        output.note("No image registry can be reached, so the demo runs on this machine.")
    except UnavailableError:
        output.note("No Docker engine is running, so the demo runs on this machine.")
    else:
        return "docker"
    return "local"
