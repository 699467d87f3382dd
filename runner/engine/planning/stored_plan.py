"""plan.json, with the digests by which `resume` and `merge` recognise a suite and its skills."""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from runner.engine.planning.plan import Plan
from runner.engine.planning.request import RunRequest
from runner.record import Record
from runner.results.run import FORMAT, Isolation
from runner.sandbox.project.selection import select
from runner.store.files import read_record, write_record
from runner.store.run_folder import RunFolder
from runner.suite.model import Case, Include
from runner.trial import Arm

_DIGESTED = ("cases", "packages", "include", "network", "allow_hosts")
# The fields that the first release's records had, beyond those that every check has.
_FIRST_RELEASE = """
Target: source path part
CallPattern: name arguments input_pattern
ExpectedCall: call optional result
CallGroup: ordered steps
Contains: text ignore_case target
Equals: value target
Sanitizer: pattern replacement remove
Snapshot: file text sanitizers target
Size: min_bytes max_bytes target
IsError:
Regex: pattern flags count target
SkillFired: skill
ToolCalled: call min max
ToolOrder: calls first_calls
EveryCall: call
OnlyTools: tools
CallSequence: steps
ToolScore: expected forbidden
FileExists: path created
FileContains: path text
JsonSchema: definition target
MaxCost: usd
MaxTurns: turns
Script: text timeout folder name
Command: script
Judge: criteria reference threshold target votes partial_credit
Fixture: path source content
McpServer: command args env url headers
MockTool: server name reply description input_schema is_error files
DirectCall: tool arguments
PastTurn: role text call
Case: id prompt kind tags followups checks expected_output should_trigger skill
  acceptable_skills no_skill runs pass_rate pass_score files overlays setup teardown env model
  timeout max_turns allowed_tools disallowed_tools append_system_prompt history plugins
  mcp_servers mocks call provider before_prompt after_prompt start_page external_host apps
Packages: apt pip npm
Include: ignored env_files agent_config git_history
"""
_OF_EVERY_CHECK = ("name", "negate", "weight", "skill_arm_only", "gate", "type")


def digests_of(plan: Plan) -> tuple[str, str]:
    """Return the digests of the suite (with the cases of all shards) and of the skills."""
    digest = Digester(plan.suite.sources, first_release=plan.first_release)
    suite = plan.suite.replace(cases=plan.all_cases or plan.suite.cases)
    skills = [(arm.sources, [skill.text for skill in arm.all_skills]) for arm in plan.arms]
    return digest({name: getattr(suite, name) for name in _DIGESTED}), digest(skills)


class Digester:
    """A path counts by what it holds, so that two checkouts of one suite agree.

    A field counts only where it is set, so that adding one to a record changes no digest. The
    first release counted every field that it had, and no file behind a link.
    """

    def __init__(self, suite_files: tuple[Path, ...], *, first_release: bool) -> None:
        self._hidden = dict.fromkeys(suite_files, "counted with the cases")
        self._first_release = first_release
        self._of_path = cache(self._read)

    def __call__(self, value: object) -> str:
        return hashlib.sha256(ascii(self._spelled_out(value)).encode()).hexdigest()

    def _spelled_out(self, value: object) -> object:
        if isinstance(value, BaseModel):
            value = dict(self._fields_of(value))
        if isinstance(value, dict):
            return {key: self._spelled_out(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._spelled_out(item) for item in value]
        return self._of_path(value) if isinstance(value, Path) else value

    def _fields_of(self, record: BaseModel) -> Iterator[tuple[str, object]]:
        kind = type(record)
        for name, field in kind.model_fields.items():
            value = getattr(record, name)
            if self._first_release:
                counts = name in _first_release_fields().get(kind.__name__, ())
            else:
                counts = name == "type" or value != field.get_default(call_default_factory=True)
            if counts:
                yield name, value

    def _read(self, path: Path) -> object:
        if path.is_dir():
            hidden = {other: why for other, why in self._hidden.items() if other != path}
            names = select(path, Include(agent_config=True), hidden).files
            if self._first_release:
                names = [n for n in names if (path / n).resolve().is_relative_to(path.resolve())]
            return [(name, self._read(path / name)) for name in names if (path / name).is_file()]
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _first_release_fields() -> dict[str, tuple[str, ...]]:
    rows = (row.split() for row in re.split(r"\n(?=\S)", _FIRST_RELEASE.strip()))
    return {name.rstrip(":"): (*_OF_EVERY_CHECK, *fields) for name, *fields in rows}


# Enough to summarise and regrade. The rest may hold a user's secrets, as `env` does.
_KEPT_OF_A_CASE = (
    *("id", "prompt", "kind", "tags", "checks", "expected_output"),
    *("should_trigger", "skill", "pass_rate", "pass_score", "acceptable_skills", "no_skill"),
    *("forbidden_skills", "user"),
)


def for_grading(case: Case) -> Case:
    return Case(**{name: value for name, value in case if name in _KEPT_OF_A_CASE})


class StoredPlan(Record):
    format: int = FORMAT
    request: RunRequest
    cwd: Path
    host: str
    host_options: dict[str, Any]
    isolation: Isolation
    arms: tuple[Arm, ...]
    cases: tuple[Case, ...]
    suite_digest: str
    """Of the cases of all shards, so that shards of one run agree."""
    skill_digest: str
    first_release: bool = True
    """Whether the first release began the run. Its plans lack this key."""

    @classmethod
    def of(cls, plan: Plan, isolation: Isolation) -> Self:
        options = plan.host.model_dump(mode="json")
        if "isolation" in options:
            options["isolation"] = isolation  # As it is now, whatever `auto` would choose later.
        suite_digest, skill_digest = digests_of(plan)
        return cls(
            request=plan.request,
            cwd=Path.cwd(),
            host=plan.host.name,
            host_options=options,
            isolation=isolation,
            arms=plan.arms,
            cases=tuple(map(for_grading, plan.suite.cases)),
            suite_digest=suite_digest,
            skill_digest=skill_digest,
            first_release=plan.first_release,
        )

    @classmethod
    def read(cls, folder: RunFolder) -> Self:
        return read_record(folder.path / "plan.json", cls)

    def write(self, folder: RunFolder) -> None:
        write_record(folder.path / "plan.json", self)
