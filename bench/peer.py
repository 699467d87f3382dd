"""Trigger checks, beside `claude plugin eval` doing the same work."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bench.setting import SKILL, BenchEnvironment, Row, setting
from runner.scripted.cache import PromptCache
from runner.scripted.script import Reply, Request, Script, call

QUERIES = {f"{'fire' if number % 2 else 'stay'} {number}": bool(number % 2) for number in range(20)}
RUNS = 3
JOBS = 8
_MODES = (("local", "Local", 0.70, 1.50), ("docker", "Sealed Docker", 0.90, 1.10))


def against_the_peer(folder: Path) -> Iterator[Row]:
    seen: list[Request] = []
    cache = PromptCache()
    with setting(folder, _model(latency=2, seen=seen), cache) as bench:
        peer, peer_requests = _peer(bench)
        for isolation, name, time_aim, bill_aim in _MODES:
            seen.clear()
            cache.clear()
            seconds, requests = _ours(bench, isolation, JOBS)
            yield Row(f"{name}: requests", f"{requests} against {peer_requests}", requests, 60)
            yield _row(f"{name}, 8 jobs", seconds, peer, time_aim)
            least = _least_bill(seen)
            figures = f"{cache.bill:,.0f} tokens against {least:,.0f}"
            yield Row(f"{name}: input bill / least", figures, cache.bill / least, bill_aim)
            seconds, requests = _ours(bench, isolation, JOBS, "--reuse")
            yield Row(f"{name}: requests, reused", f"in {seconds:.1f} s", requests, 0)


def with_auto_jobs(folder: Path) -> Iterator[Row]:
    with setting(folder, _model(latency=6)) as bench:
        peer = _peer(bench)[0]
        yield _row("Local, auto, 6 s latency", _ours(bench, "local", "auto")[0], peer, 1 / 3)


def _row(measure: str, ours: float, peer: float, target: float) -> Row:
    return Row(f"{measure} / peer", f"{ours:.1f} s against {peer:.1f} s", ours / peer, target)


def _least_bill(requests: Sequence[Request]) -> float:
    """The bill if each request waited for the one before, and a query's repeats were identical."""
    cache, firsts = PromptCache(), dict[str, Request]()
    for request in requests:
        cache.store(cache.look_up(firsts.setdefault(request.prompt, request).body))
    return cache.bill


def _model(latency: float, seen: list[Request] | None = None) -> Script:
    def script(request: Request) -> Reply:
        if seen is not None:
            seen.append(request)
        fires = QUERIES[request.prompt.strip()] and not request.step
        return replace(call("Skill", skill="kit:notes") if fires else Reply("done"), delay=latency)

    return script


def _plugin(bench: BenchEnvironment, evals: dict[str, object]) -> Path:
    manifest = {".claude-plugin/plugin.json": {"name": "kit"}, "skills/notes/SKILL.md": SKILL}
    return bench.write(manifest | evals)


def _ours(
    bench: BenchEnvironment, isolation: str, jobs: int | str, *more: str
) -> tuple[float, int]:
    queries = [{"query": query, "should_trigger": fires} for query, fires in QUERIES.items()]
    plugin, before = _plugin(bench, {"evals/triggers.json": queries}), bench.requests
    flags = ("--isolation", isolation, "--runs", RUNS, "--jobs", jobs, *more)
    return bench.evalrun("triggers", plugin, *flags).seconds, bench.requests - before


def _peer(bench: BenchEnvironment) -> tuple[float, int]:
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
    plugin, before = _plugin(bench, cases), bench.requests
    flags = ("--trust-plugin", "--no-publish", "--ablation", "none", "--runs", RUNS, "-j", JOBS)
    timed = bench.time([bench.claude, "plugin", "eval", plugin, *flags])
    if timed.exit_code:
        raise SystemExit(f"The peer exited with {timed.exit_code}:\n{timed.output.decode()}")
    return timed.seconds, bench.requests - before
