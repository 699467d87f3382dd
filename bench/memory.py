"""The runner's own memory, in a long run of large transcripts."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import orjson
import psutil

from bench.overhead import task_suite
from bench.setting import EVALRUN, BenchEnvironment, Row, setting
from runner.scripted.script import Reply, call, steps


def memory(folder: Path) -> Iterator[Row]:
    talk = Reply("a line of what the agent says\n" * 7000, call("Bash", command="true").calls)
    with setting(folder, steps(*[talk] * 5, "done")) as bench:
        suite = task_suite(bench)
        replay = _replaying(bench, suite)
        short, long = (_peak_mb(bench, suite, replay, trials) for trials in (100, 1000))
    figures = f"{long:.0f} MB against {short:.0f} MB"
    yield Row("Memory, 1,000 trials / 100", figures, long / short, 1.3)
    yield Row("Memory at 1,000 trials, MB", "", long, 200)


def _replaying(bench: BenchEnvironment, suite: Path) -> Path:
    """A `claude` that repeats one real trial's stream, since only the runner is measured."""
    results = bench.evalrun("local", "--suite", suite).results
    stream = Path(results["run_dir"], results["cases"][0]["trials"][0]["dir"], "transcript.jsonl")
    assert stream.stat().st_size > 10**6
    script = bench.write({"claude": f"#!/bin/sh\ncat >/dev/null; exec cat '{stream}'\n"}) / "claude"
    script.chmod(0o755)
    return script


def _peak_mb(bench: BenchEnvironment, suite: Path, claude: Path, trials: int) -> float:
    flags = ("--suite", suite, "--claude", claude, "--runs", trials, "--jobs", 8, "--json")
    work, peak = bench.write({}), 0
    with (work / "out.json").open("wb") as out:
        argv = [EVALRUN, "local", *map(str, flags)]
        runner = psutil.Popen(argv, stdout=out, stderr=subprocess.DEVNULL, env=bench.env, cwd=work)
        while runner.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, runner.memory_info().rss)
                runner.wait(0.01)
    cases = orjson.loads((work / "out.json").read_bytes())["cases"]
    if [trial["status"] for trial in cases[0]["trials"]] != ["passed"] * trials:
        sys.exit("Not every trial of the memory run passed.")
    return peak / 10**6
