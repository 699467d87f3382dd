"""One attempt at one case: what a host is given, and what it hands to grading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from runner.record import Record
from runner.results.run import ArmInfo
from runner.results.trial import Artifact
from runner.suite.checks import Script
from runner.suite.model import Case
from runner.suite.skill import Plugin, Skill
from runner.trace import Trace


class Arm(Record):
    """One side of a comparison: what is installed, and which model answers."""

    name: str = "default"
    reference: bool = False
    skills: tuple[Skill, ...] = ()
    plugins: tuple[Plugin, ...] = ()
    subject: str | None = None
    """The name of the skill under test, also in an arm that does not have it."""
    model: str | None = None
    agent: str | None = None
    """The agent pattern, on a host that has more than one."""

    @property
    def all_skills(self) -> tuple[Skill, ...]:
        return (*self.skills, *(skill for plugin in self.plugins for skill in plugin.skills))

    @property
    def sources(self) -> list[Path]:
        """Where its skills and plugins are on this machine."""
        return [*(skill.path for skill in self.all_skills), *(p.path for p in self.plugins)]

    def info(self) -> ArmInfo:
        # The skill under test comes first.
        names = tuple(sorted((s.name for s in self.all_skills), key=lambda n: n != self.subject))
        return ArmInfo(name=self.name, reference=self.reference, skills=names, model=self.model)


class Trial(Record):
    case: Case
    arm: Arm = Arm()
    index: int = 1
    timeout: float = 600
    budget_usd: float | None = None
    """The host ends the trial, as `cost_limit`, once it has spent this."""

    @property
    def model(self) -> str | None:
        return self.arm.model or self.case.model

    @property
    def subject(self) -> str | None:
        """The skill whose firing is measured."""
        return self.case.skill or self.arm.subject


@dataclass(frozen=True)
class ScriptInput:
    """What a script is given. Each file's path is in the environment variable that names it."""

    stdin: bytes = b""
    files: Mapping[str, bytes] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    """Files that the script may create."""


@dataclass(frozen=True)
class ScriptResult:
    exit_code: int
    output: str
    """The end of its standard output, and then of its standard error."""
    stdout: str = ""
    """More of its standard output, for parsing."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """Those of `ScriptInput.outputs` that it created."""


class Workspace(Protocol):
    """The files that the agent left behind. Paths are relative, with forward slashes.

    A method raises TrialError where it cannot tell, and its check is then not measured.
    """

    def paths(self) -> Sequence[str]: ...

    def read(self, path: str) -> bytes | None:
        """None where there is no such file."""

    def run(self, script: Script, given: ScriptInput) -> ScriptResult: ...


@dataclass(frozen=True)
class Attempt:
    """Everything that checks may look at."""

    trace: Trace
    folder: Path
    """The trial's folder, with artifacts/ and screenshots/ already in it."""
    artifacts: tuple[Artifact, ...] = ()
    workspace: Workspace | None = None
    """None on a host that has no files."""
    listing: tuple[str, ...] | None = None
    """The workspace's paths, to be stored for regrading. None where there are too many."""
    duration_s: float | None = None
    """The agent's own time, where the host can tell it from setting up."""
