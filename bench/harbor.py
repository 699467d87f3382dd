"""One trial of a Harbor task on a ready image, beside Harbor itself.

Harbor runs only the task's solution, while evalrun starts Claude Code to run the same command.
"""

import shutil
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import orjson

from bench.setting import EVALRUN, BenchEnvironment, Row, setting
from runner.scripted.script import call, steps

ROUNDS = 3
_SOLUTION = "echo 42 >/tmp/answer"
_TESTS = "[ $(cat /tmp/answer) = 42 ]; echo $((1 - $?)) >/logs/verifier/reward.txt"
_OFFLINE = {"HARBOR_TELEMETRY": "off", "LITELLM_LOCAL_MODEL_COST_MAP": "True"}


def against_harbor(folder: Path) -> Iterator[Row]:
    harbor = shutil.which("harbor") or sys.exit("This needs `harbor` and `docker compose` on PATH.")
    with setting(folder, steps(call("Bash", command=_SOLUTION), "done")) as bench:
        image = bench.time([EVALRUN, "image", "build"]).output.decode().strip()
        task = bench.write(
            {
                "task/task.toml": f'[environment]\ndocker_image = "{image}"\ncpus = 1',
                "task/instruction.md": "Write the answer.",
                "task/environment/Dockerfile": f"FROM {image}",
                "task/solution/solve.sh": f"#!/bin/bash\n{_SOLUTION}",
                "task/tests/test.sh": f"#!/bin/bash\n{_TESTS}",
            }
        ).joinpath("task")
        rounds = [
            (bench.evalrun("docker", task).seconds, _harbor(bench, harbor, task))
            for _ in range(ROUNDS)
        ]
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    yield Row("A Harbor task / Harbor", f"{ours:.1f} s against {theirs:.1f} s", ours / theirs, 0.5)


def _harbor(bench: BenchEnvironment, harbor: str, task: Path) -> float:
    jobs = bench.write({})
    argv = [harbor, "run", "--path", task, "--agent", "oracle", "--jobs-dir", jobs, "--no-delete"]
    timed = bench.time(argv, stdin=b"", **_OFFLINE)
    results = [orjson.loads(file.read_bytes()) for file in jobs.glob("*/*/result.json")]
    if [it["verifier_result"] for it in results] != [{"rewards": {"reward": 1}}]:
        sys.exit(f"Harbor did not give the reward:\n{timed.output.decode()[-2000:]}")
    return timed.seconds
