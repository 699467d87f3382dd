"""What evalrun adds to Claude Code's own time, with a model that answers at once."""

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.setting import EVALRUN, SKILL, BenchEnvironment, Row, Timed, setting
from runner.hosts.agents.claude_code.command import CASE_DEFAULTS
from runner.scripted.script import call, steps

TRIALS = 60  # As many as in the comparison with the peer.
_TASK = steps(call("Bash", command="echo done > out.txt"), "done")
_CASE = {"id": "task", "prompt": "Go.", "checks": [{"contains": "done"}]}
_FLAGS = (
    *("--print", "--verbose", "--output-format", "stream-json"),
    *("--permission-mode", "bypassPermissions"),
)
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
            # The host's network is the cheapest, and the only one that reaches the model.
            docker = ("docker", "run", "--rm", "--interactive", "--network", "host")
            names = (f"--env={name}" for name in bench.env if name.startswith(("ANTH", "CLAUDE")))
            return bench.time(
                [*docker, *names, image, *_IN_A_PROJECT, "claude", *_FLAGS], stdin=b"Go."
            )

        for mode, bare, target in (("local", bare_claude, 1.10), ("docker", bare_docker, 1.15)):
            for jobs in (1, 2):
                theirs = _loop(bare, TRIALS, jobs)
                flags = ("--runs", TRIALS, "--jobs", jobs)
                ours = bench.evalrun(mode, "--suite", suite, *flags).seconds
                figures = f"{ours:.1f} s against {theirs:.1f} s"
                yield Row(f"Tasks, {mode}, {jobs} at once / bare", figures, ours / theirs, target)


def _loop(trial: Callable[[], Timed], trials: int, jobs: int) -> float:
    began = time.monotonic()
    with ThreadPoolExecutor(jobs) as pool:
        for timed in pool.map(lambda _: trial(), range(trials)):
            if b'"result":"done"' not in timed.output:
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
