"""Trigger checks, beside `claude plugin eval` doing the same work."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bench.setting import SKILL, Row, Setting, setting
from runner.scripted.script import Reply, Request, Script, call

QUERIES = {f"{'fire' if number % 2 else 'stay'} {number}": bool(number % 2) for number in range(20)}
RUNS = 3
JOBS = 8


def against_the_peer(folder: Path) -> Iterator[Row]:
    with setting(folder, _model(latency=2)) as here:
        peer, peer_requests = _peer(here)
        local, requests = _ours(here, "local", JOBS)
        yield Row("Model requests", f"{requests} against {peer_requests}", requests, 60)
        yield _row("Local, 8 jobs", local, peer, 0.70)
        yield _row("Sealed Docker, 8 jobs", _ours(here, "docker", JOBS)[0], peer, 0.90)
    with setting(folder, _model(latency=6)) as here:
        peer = _peer(here)[0]
        yield _row("Local, auto, 6 s latency", _ours(here, "local", "auto")[0], peer, 1 / 3)


def _row(measure: str, ours: float, peer: float, reach: float) -> Row:
    return Row(f"{measure} / peer", f"{ours:.1f} s against {peer:.1f} s", ours / peer, reach)


def _model(latency: float) -> Script:
    def script(request: Request) -> Reply:
        fires = QUERIES[request.prompt.strip()] and not request.step
        return replace(call("Skill", skill="kit:notes") if fires else Reply("done"), delay=latency)

    return script


def _plugin(here: Setting, evals: dict[str, object]) -> Path:
    manifest = {".claude-plugin/plugin.json": {"name": "kit"}, "skills/notes/SKILL.md": SKILL}
    return here.write(manifest | evals)


def _ours(here: Setting, isolation: str, jobs: int | str) -> tuple[float, int]:
    queries = [{"query": query, "should_trigger": fires} for query, fires in QUERIES.items()]
    plugin, before = _plugin(here, {"evals/triggers.json": queries}), here.requests
    flags = ("--isolation", isolation, "--runs", RUNS, "--jobs", jobs)
    return here.evalrun("triggers", plugin, *flags).seconds, here.requests - before


def _peer(here: Setting) -> tuple[float, int]:
    cases: dict[str, object] = {
        f"evals/q{number}/case.yaml": {
            "schema_version": "1.1",
            "name": f"q{number}",
            "execution": {"prompt": query, "allowed_tools": ["Skill"], "max_turns": 5},
            "graders": [
                {"name": "fired", "type": "tool_used", "tool": "Skill", "input_match": "notes"}
                | ({} if fires else {"min": 0, "max": 0})
            ],
        }
        for number, (query, fires) in enumerate(QUERIES.items())
    }
    plugin, before = _plugin(here, cases), here.requests
    flags = ("--trust-plugin", "--no-publish", "--ablation", "none", "--runs", RUNS, "-j", JOBS)
    timed = here.time([here.claude, "plugin", "eval", plugin, *flags])
    if timed.exit_code:
        raise SystemExit(f"The peer exited with {timed.exit_code}:\n{timed.output.decode()}")
    return timed.seconds, here.requests - before
