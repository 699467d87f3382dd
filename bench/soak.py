"""Many sealed trials against an API that fails at random: are verdicts right, is nothing left?"""

import random
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bench.setting import EVALRUN, SECRET, SKILL, Row, setting
from runner.sandbox.docker.cleanup import LABEL
from runner.sandbox.docker.engine import connect
from runner.scripted.script import Reply, Request, call

FAULTS = (
    Reply("slow down", status=429, headers={"retry-after": "1"}),
    Reply("overloaded", status=529),
    Reply("internal error", status=500),
    Reply("half an answer", cut=True),
)


@dataclass(frozen=True)
class SoakResult:
    seconds: float
    requests: int
    faults: int
    retried: int
    not_right: list[str]
    leaks: list[str]


def soak(folder: Path, trials: int, fault_rate: float = 0.1) -> SoakResult:
    chance, faults = random.Random(1), list[Reply]()

    def script(request: Request) -> Reply:
        if chance.random() < fault_rate:
            faults.append(fault := FAULTS[len(faults) % len(FAULTS)])
            return fault
        return call("Skill", skill="notes") if "fire" in request.prompt else Reply("No.")

    queries = [
        {"query": f"{'fire' if n % 2 else 'stay'} {n}", "should_trigger": bool(n % 2)}
        for n in range(trials)
    ]
    with setting(folder, script) as bench:
        skill = bench.write({"SKILL.md": SKILL, "evals/triggers.json": queries})
        flags = ("--isolation", "docker", "--runs", 1, "--retries", 6, "--json")
        # Claude Code's own retries are off, so that the faults target evalrun.
        timed = bench.time([EVALRUN, "triggers", skill, *flags], CLAUDE_CODE_MAX_RETRIES="0")
    cases = timed.results["cases"]
    assert (len(cases), timed.results["setup"]["network"]) == (trials, "none")
    return SoakResult(
        seconds=timed.seconds,
        requests=bench.requests,
        faults=len(faults),
        retried=sum(len(case["trials"][0]["retried"]) for case in cases),
        not_right=[
            case["prompt"]
            for case in cases
            if case["trials"][0]["fired"] is not ("fire" in case["prompt"])
        ],
        leaks=list(_leaks(timed.pid, Path(timed.results["run_dir"]))),
    )


def _leaks(pid: int, run_dir: Path) -> Iterator[str]:
    owner = f"_{pid}_"
    with closing(connect()) as client:
        ours = {"label": LABEL}
        volumes = client.api.volumes(filters=ours)["Volumes"] or []
        for left in [*client.api.containers(all=True, filters=ours), *volumes]:
            if owner in left["Labels"][LABEL]:
                yield left.get("Id") or left["Name"]
    yield from map(str, Path(tempfile.gettempdir()).glob(f"evalrun-*{owner}*"))
    for file in run_dir.rglob("*"):
        if file.is_file() and SECRET.encode() in file.read_bytes():
            yield str(file)


def long_soak(folder: Path) -> Iterator[Row]:
    soaked = soak(folder, trials=1000)
    figures = (
        f"{soaked.faults} faults in {soaked.requests} requests, "
        f"{soaked.retried} retries, {soaked.seconds:.0f} s"
    )
    yield Row("Soak: verdicts not right, of 1,000", figures, len(soaked.not_right), 0)
    yield Row("Soak: things left behind", ", ".join(soaked.leaks), len(soaked.leaks), 0)
