"""The example shop in real Chromium, with both agent patterns."""

from pathlib import Path

from runner.cli.demos.environment import scripted_request
from runner.cli.running import execute
from runner.hosts.tool_loop.browser import BrowserOptions
from runner.results.run import RunResult
from runner.scripted.judge import with_judge
from runner.scripted.shop import agent


def run_demo(out: Path | None) -> RunResult:
    with scripted_request("assets/shop/scenarios.json", with_judge(agent), out) as request:
        both = request.replace(agents=("single", "orchestrator"))
        return execute(both, BrowserOptions(loopback_only=True))
