"""Runs a suite on each real agent, against the scripted model."""

from dataclasses import dataclass

import pytest

from runner.hosts.agents.codex.agent import pinned_codex
from runner.scripted.any_agent import shell, use_skill
from runner.scripted.script import Reply
from tests.support import DUMMY_KEY, missing, run_evalrun, write

# These two call their makers at start, so they run only in containers with no network.
_SEALED_ONLY = [pytest.mark.slow, pytest.mark.timeout(1200)]
AGENTS = [
    pytest.param(("claude-code", "local"), id="claude-code-local"),
    pytest.param(("codex", "local"), id="codex-local"),
    pytest.param(("codex", "docker"), id="codex-docker", marks=pytest.mark.timeout(600)),
    pytest.param(("copilot", "docker"), id="copilot-docker", marks=_SEALED_ONLY),
    pytest.param(("vibe", "docker"), id="vibe-docker", marks=_SEALED_ONLY),
]


def runs(command):
    return lambda request: shell(request, command)


def uses(name):
    return lambda request: use_skill(request, name)


@pytest.fixture
def any_model(model, monkeypatch):
    """`model`, for every agent's API. A step may be a function of the request."""

    def start(*steps):
        def script(request):
            if not request.tools:  # Some agents ask for a title.
                return Reply("A title")
            step = steps[min(request.step, len(steps) - 1)]
            reply = step(request) if callable(step) else step
            return Reply(reply) if isinstance(reply, str) else reply

        served = model(script)
        for maker in ("OPENAI", "MISTRAL"):
            monkeypatch.setenv(f"{maker}_BASE_URL", f"{served.url}/v1")
            monkeypatch.setenv(f"{maker}_API_KEY", DUMMY_KEY)
        return served

    return start


@dataclass
class AgentUnderTest:
    name: str
    mode: str
    project: object

    def run(self, suite, *flags, **keywords):
        """A suite may be given as the keys of its one case."""
        if not {"cases", "triggers"} & suite.keys():
            case = {"id": "one", "prompt": "Go.", "checks": [{"contains": "done"}]}
            suite = {"cases": [case | suite]}
        write(self.project, {"notes/evals/evals.json": suite})
        sealed = ("--network", "none") if self.mode == "docker" else ()
        words = (self.mode, self.project / "notes", "--agent", self.name, "--runs", 1, "--json")
        return run_evalrun(*words, *sealed, *flags, **keywords)

    def query(self, prompt="Write the notes", *flags, **keywords):
        query = {"query": prompt, "should_trigger": True}
        return self.run({"triggers": [query]}, *flags, **keywords)


@pytest.fixture(params=AGENTS)
def agent(request, project, claude):
    name, mode = request.param
    if mode == "docker":
        request.getfixturevalue("docker_ready")
    return AgentUnderTest(name, mode, project)


@pytest.fixture
def codex(project):
    if not pinned_codex():
        missing("the pinned Codex")
    return AgentUnderTest("codex", "local", project)
