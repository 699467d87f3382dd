"""One attempt at one case: what a host is given, and what it hands to grading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from runner.catalog.identity import SkillId
from runner.catalog.skill import Plugin, Skill, skills_named
from runner.record import Record
from runner.results.run import ArmInfo
from runner.results.trial import Artifact
from runner.suite.checks import Script
from runner.suite.model import Case
from runner.trace import Trace


def agent_label(agent: str) -> str:
    """An agent's name in results. A profile given by its path goes by its file's name."""
    return Path(agent).stem if agent.endswith((".yaml", ".yml")) else agent


class Arm(Record):
    """One side of a comparison: what is installed, and which model answers."""

    name: str = "default"
    reference: bool = False
    skills: tuple[Skill, ...] = ()
    plugins: tuple[Plugin, ...] = ()
    subject: str | None = None
    """The name of the skill under test, also in an arm that does not have it."""
    tested: tuple[str, ...] = ()
    """The identities of all the skills under test, as opposed to their neighbours."""
    model: str | None = None
    agent: str | None = None
    """The agent CLI or, in the tool loop, the agent pattern. None is the host's default."""

    @property
    def all_skills(self) -> tuple[Skill, ...]:
        return (*self.skills, *(skill for plugin in self.plugins for skill in plugin.skills))

    @property
    def sources(self) -> list[Path]:
        """Where its skills and plugins are on this machine."""
        return [*(skill.path for skill in self.all_skills), *(p.path for p in self.plugins)]

    def find(self, name: str) -> list[Skill]:
        """The installed skills that a name in a suite stands for.

        A neighbour never stands in for a namesake that is under test, even where that is absent.
        """
        skills, wanted = self.all_skills, SkillId.parse(name)
        if wanted.plugin and (exact := [skill for skill in skills if skill.id == wanted]):
            return exact
        own = skills_named(name, (skill for skill in skills if str(skill.id) in self.tested))
        return own if own or self.tests(name) else skills_named(name, skills)

    def tests(self, name: str) -> bool:
        """Whether the name is that of a skill under test, which this arm may lack."""
        return any(SkillId.parse(name).may_be(SkillId.parse(tested)) for tested in self.tested)

    def info(self) -> ArmInfo:
        # The skill under test comes first.
        first = self.find(self.subject) if self.subject else []
        names = tuple(s.name for s in sorted(self.all_skills, key=lambda s: s not in first))
        agent = self.agent and agent_label(self.agent)
        return ArmInfo(
            name=self.name, reference=self.reference, skills=names, model=self.model, agent=agent
        )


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
        arm = self.arm
        # Another version of the one skill under test may go by another name.
        if arm.reference and arm.subject and self.case.skill and not arm.find(self.case.skill):
            return arm.subject
        return self.case.skill or arm.subject

    @property
    def subjects(self) -> list[Skill]:
        """The installed skills that `subject` stands for."""
        return self.arm.find(self.subject) if self.subject else []


@dataclass(frozen=True)
class ScriptInput:
    """What a script is given. Each file's path is in the environment variable that names it."""

    stdin: bytes = b""
    files: Mapping[str, bytes] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    """Files that the script may create."""
    results_folder: str | None = None
    """For a script with a placement: the folder, emptied first, in which `outputs` are names."""


@dataclass(frozen=True)
class ScriptResult:
    exit_code: int
    output: str
    """The end of its standard output, and then of its standard error."""
    stdout: str = ""
    """More of its standard output, for parsing."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """Those of `ScriptInput.outputs` that it created."""
    note: str = ""
    """What was done to the sandbox for the script's sake, and may bear on its result."""


class Workspace(Protocol):
    """The files that the agent left behind. Paths are relative, with forward slashes.

    A method raises TrialError where it cannot tell, and its check is then not measured.
    """

    def paths(self) -> Sequence[str]: ...

    def read(self, path: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""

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
