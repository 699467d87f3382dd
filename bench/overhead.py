"""What evalrun adds to an agent's own time, with a model that answers at once."""

import re
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.setting import EVALRUN, SECRET, SKILL, BenchEnvironment, Row, Timed, setting
from runner.hosts.agents.claude_code.command import CASE_DEFAULTS
from runner.hosts.agents.codex.agent import pinned_codex
from runner.scripted.any_agent import shell
from runner.scripted.script import Reply, Request, call, steps

TRIALS = 60  # As many as in the comparison with the peer.
_TASK = steps(call("Bash", command="echo done > out.txt"), "done")
_CASE = {"id": "task", "prompt": "Go.", "checks": [{"contains": "done"}]}
_FLAGS = (
    *("--print", "--verbose", "--output-format", "stream-json"),
    *("--permission-mode", "bypassPermissions"),
)
_CODEX_FLAGS = (
    *("exec", "--json", "--dangerously-bypass-approvals-and-sandbox"),
    *("--disable", "plugins", "--disable", "apps"),
    *("-c", "analytics.enabled=false", "-c", "check_for_update_on_startup=false"),
)
# The host's network is the cheapest, and the only one that reaches the model.
_DOCKER_RUN = ("docker", "run", "--rm", "--interactive", "--network", "host")
# A trial's workspace is a git repository, where Claude Code does a third more work than elsewhere.
_COMMIT = "git -c user.name=a -c user.email=a@example.invalid commit -q --allow-empty -m Snapshot"
_IN_A_PROJECT = ("sh", "-c", f'git init -q -b main && {_COMMIT} && exec "$@"', "sh")


def task_suite(bench: BenchEnvironment) -> Path:
    return bench.write({"SKILL.md": SKILL, "evals/evals.json": {"cases": [_CASE]}})


def against_bare_loops(folder: Path) -> Iterator[Row]:
    with setting(folder, _TASK) as bench:
        bench.env |= CASE_DEFAULTS  # So that Claude Code does the same work on both sides.
        suite = task_suite(bench)
        image = bench.evalrun("docker", "--suite", suite).results["setup"]["image"]

        def bare_claude() -> Timed:
            argv, home = [*_IN_A_PROJECT, bench.claude, *_FLAGS], str(bench.write({}))
            return bench.time(argv, stdin=b"Go.", HOME=home, IS_SANDBOX="1")

        def bare_docker() -> Timed:
            names = (f"--env={name}" for name in bench.env if name.startswith(("ANTH", "CLAUDE")))
            return bench.time(
                [*_DOCKER_RUN, *names, image, *_IN_A_PROJECT, "claude", *_FLAGS], stdin=b"Go."
            )

        yield from _rows(bench, suite, "Tasks", (bare_claude, bare_docker))


def codex_against_bare_loops(folder: Path) -> Iterator[Row]:
    def task(request: Request) -> Reply:
        return Reply("done") if request.step else shell(request, "echo done > out.txt")

    with setting(folder, task) as bench:
        url = f"{bench.env['ANTHROPIC_BASE_URL']}/v1"
        bench.env |= {"OPENAI_BASE_URL": url, "CODEX_API_KEY": SECRET}
        suite, agent = task_suite(bench), ("--agent", "codex")
        image = bench.evalrun("docker", suite, *agent).results["setup"]["image"]
        provider = f'{{name="m",base_url="{url}",env_key="CODEX_API_KEY",wire_api="responses"}}'
        flags = [*_CODEX_FLAGS, "-c", 'model_provider="m"', "-c", f"model_providers.m={provider}"]

        def bare_codex() -> Timed:
            argv = [*_IN_A_PROJECT, pinned_codex(), *flags, "-"]
            return bench.time(argv, stdin=b"Go.", HOME=str(bench.write({})))

        def bare_docker() -> Timed:
            argv = [*_DOCKER_RUN, "--env=CODEX_API_KEY", image, *_IN_A_PROJECT, "codex", *flags]
            return bench.time([*argv, "-"], stdin=b"Go.")

        yield from _rows(bench, suite, "Codex", (bare_codex, bare_docker), *agent)


def _rows(
    bench: BenchEnvironment,
    suite: Path,
    label: str,
    bare_trials: tuple[Callable[[], Timed], Callable[[], Timed]],
    *flags: str,
) -> Iterator[Row]:
    """Time evalrun beside a local and a Docker loop of `bare_trials`."""
    for mode, bare, target in zip(("local", "docker"), bare_trials, (1.10, 1.15), strict=True):
        for jobs in (1, 2):
            theirs = _loop(bare, TRIALS, jobs)
            ours = bench.evalrun(mode, suite, "--runs", TRIALS, "--jobs", jobs, *flags).seconds
            figures = f"{ours:.1f} s against {theirs:.1f} s"
            yield Row(f"{label}, {mode}, {jobs} at once / bare", figures, ours / theirs, target)


def _loop(trial: Callable[[], Timed], trials: int, jobs: int) -> float:
    began = time.monotonic()
    with ThreadPoolExecutor(jobs) as pool:
        for timed in pool.map(lambda _: trial(), range(trials)):
            if not re.search(rb'"(result|text)":"done"', timed.output) or timed.exit_code:
                sys.exit(f"The bare loop failed:\n{timed.output.decode()[-2000:]}")
    return time.monotonic() - began


def large_project(folder: Path) -> Iterator[Row]:
    with setting(folder, _TASK) as bench:
        suite, runs = task_suite(bench), 20

        def a_trial(files: int) -> float:
            project = bench.write({f"src/{n // 100}/{n}.txt": f"{n}\n" * 200 for n in range(files)})
            flags = ("--project", project, "--runs", runs, "--jobs", 1)
            # The run's own clock starts once the snapshot is on the engine.
            return float(bench.evalrun("docker", "--suite", suite, *flags).results["duration_s"])

        small, large = a_trial(20) / runs, a_trial(20_000) / runs
        figures = f"{large:.2f} s against {small:.2f} s"
        yield Row("A Docker trial, 20,000 files / 20", figures, large / small, 1.5)


def start_up(folder: Path) -> Iterator[Row]:
    floor = [sys.executable, "-c", "import typer, rich.console; print()"]
    with setting(folder, _TASK) as bench:
        pairs = [(bench.time([EVALRUN, "--help"]), bench.time(floor)) for _ in range(21)]
    ours, theirs = (statistics.median(t.seconds for t in side) for side in zip(*pairs, strict=True))
    figures = f"{ours * 1000:.0f} ms against {theirs * 1000:.0f} ms"
    yield Row("--help / importing typer and rich", figures, ours / theirs, 1.5)
