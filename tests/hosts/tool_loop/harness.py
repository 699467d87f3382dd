"""Whole runs through the engine, in this process."""

import json
import shlex
import sys
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import Mock, patch

import anyio

from runner.engine.planning.plan import make_plan
from runner.engine.planning.request import RunRequest
from runner.engine.run import run
from runner.hosts.registry import open_host
from runner.hosts.tool_loop.host import open_loop_host
from runner.hosts.tool_loop.options import LOOP_FEATURES, LoopOptions, Surfaces
from runner.llm.model import Image
from runner.results.trial import TrialResult
from runner.scripted.script import Call, Reply, blocks_of, steps
from runner.suite.model import Kind
from runner.surfaces.base import Result, Surface, Tool
from tests.support import write

PNG = bytes.fromhex(
    "89504e470d0a1a0a0000000d49484452000000010000000108060000001f15c4890000000d4944415478da63"
    "64f8cf500f00038601805a347d6b0000000049454e44ae426082"
)
QUICK = shlex.join([sys.executable, "-I", "-S", str(Path(__file__).with_name("stdio_server.py"))])


def result_blocks(request):
    blocks = (b for message in request.body["messages"] for b in blocks_of(message["content"]))
    return [block for block in blocks if block["type"] == "tool_result"]


def by_prompt(**plans):
    """A script with one list of replies for each first message."""
    return lambda request: steps(*plans[request.prompt])(request)


def together(*replies):
    return Reply(calls=tuple(call for reply in replies for call in reply.calls))


def delegate(instruction, **more):
    return Reply(calls=(Call("delegate", {"instruction": instruction, **more}),))


def cases(*names, **settings):
    """Each is its own prompt, and passes on the answer "done"."""
    return [{"id": n, "prompt": n, "checks": [{"contains": "done"}], **settings} for n in names]


@dataclass
class Stored:
    result: TrialResult
    folder: Path

    @property
    def metadata(self):
        return json.loads((self.folder / "metadata.json").read_bytes())

    def events(self, kind=None):
        events = map(json.loads, (self.folder / "messages.jsonl").read_bytes().splitlines())
        return [event for event in events if kind in (None, event["type"])]

    @property
    def results(self):
        return [(event["result"], event["isError"]) for event in self.events("tool_result")]

    @property
    def outcome(self):
        return self.result.status, self.result.failure_kind


@dataclass
class Ran:
    """Also the run's audience."""

    said: list = field(default_factory=list)
    on_start: object = None
    result: object = None

    def notice(self, text):
        self.said.append(text)

    warn = notice

    @contextmanager
    def watching(self, cases, cancel):
        if self.on_start:
            self.on_start(cancel)
        yield Mock()

    @property
    def trials(self):
        root = Path(self.result.run_dir)
        return [Stored(t, root / t.dir) for case in self.result.cases for t in case.trials]

    def __getitem__(self, case_id):
        (trial,) = (trial for trial in self.trials if trial.result.case_id == case_id)
        return trial


def _open_host(options, context):
    """Open the bench, which the registry does not know, or else a real host."""
    if options.name == "bench":
        return open_loop_host(options, context, options.surfaces())
    return open_host(options, context)


def run_suite(options, suite, on_start=None, **request):
    """`suite` is a path, what a suite file holds, or a list of cases."""
    if not isinstance(suite, Path):
        content = {"cases": suite} if isinstance(suite, list) else suite
        suite = write(Path.cwd(), {"evals.json": content}) / "evals.json"
    ran = Ran(on_start=on_start)
    request = RunRequest(
        **{"suite": str(suite), "out": Path("runs").absolute(), "retries": 0} | request
    )
    with make_plan(request, options) as plan, patch("runner.engine.run.open_host", _open_host):
        ran.result = run(plan, ran)
    return ran


class Bench(Surface):
    """A surface with a screen, on which the last call is written."""

    guidance = "Mind the bench."

    def __init__(self, name="main"):
        self.name, self.screen, self.more = name, "", []
        self.forks, self.closed = [], False
        self.family = {"waiting": 0}

    async def tools(self):
        names = ["echo", "look", "meet", "hang", "learn", *self.more]
        return [Tool(name, f"The tool {name}.", {"type": "object"}) for name in names]

    async def call(self, name, arguments):
        self.screen = f"{self.name}: {arguments.get('text', name)}"
        if name == "hang":
            self.family["waiting"] += 1
            await anyio.sleep_forever()
        if name == "meet":
            self.family["waiting"] += 1
            while self.family["waiting"] < 2:
                await anyio.sleep(0.01)
        if name == "learn":
            self.more += arguments["names"]
        images = (Image("image/png", PNG),) if name == "look" else ()
        return Result(arguments.get("text", name) * arguments.get("times", 1), images)

    async def screenshot(self):
        await anyio.sleep(0)
        if "no picture" in self.screen:
            raise OSError("the screen is off")
        return self.screen.encode()

    @property
    def url(self):
        return f"bench://{self.name}"

    def fork(self):
        self.forks.append(Bench(f"fork-{len(self.forks) + 1}"))
        self.forks[-1].family = self.family
        return self.forks[-1].opened()

    @asynccontextmanager
    async def opened(self):
        try:
            yield self
        finally:
            self.closed = True


def on_bench(make=Bench, **settings):
    class BenchOptions(LoopOptions):
        name = "bench"
        kinds = frozenset({Kind.TASK})
        supports = LOOP_FEATURES

        @asynccontextmanager
        async def surfaces(self):
            yield Surfaces(lambda trial, folder: make().opened())

    return BenchOptions(**settings)
