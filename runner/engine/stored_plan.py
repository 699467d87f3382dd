"""plan.json: what `resume`, `regrade` and `merge` need to know of how a run was made."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any, Self

from runner.engine.plan import Plan
from runner.engine.request import Request
from runner.record import Record
from runner.results.run import FORMAT, Isolation
from runner.sandbox.project import select
from runner.store.files import read_record, write_record
from runner.store.run_folder import RunFolder
from runner.suite.model import Case, Include
from runner.trial import Arm

# Enough to summarise and regrade. The rest may hold a user's secrets, as `env` does.
_KEPT_OF_A_CASE = (
    *("id", "prompt", "kind", "tags", "checks", "expected_output"),
    *("should_trigger", "skill", "pass_rate", "pass_score", "acceptable_skills", "no_skill"),
)
_DIGESTED = {"cases", "packages", "include", "network", "allow_hosts"}


def for_grading(case: Case) -> Case:
    return Case(**{name: value for name, value in case if name in _KEPT_OF_A_CASE})


class StoredPlan(Record):
    format: int = FORMAT
    request: Request
    cwd: Path
    host: str
    host_options: dict[str, Any]
    isolation: Isolation
    arms: tuple[Arm, ...]
    cases: tuple[Case, ...]
    suite_digest: str
    """Of the cases of all shards, so that shards of one run agree."""
    skill_digest: str

    @classmethod
    def of(cls, plan: Plan, isolation: Isolation) -> Self:
        options = plan.host.model_dump(mode="json")
        if "isolation" in options:
            options["isolation"] = isolation  # As it is now, whatever `auto` would choose later.
        digest = _Digester(plan.suite.sources)
        whole = plan.suite.replace(cases=plan.all_cases or plan.suite.cases)
        return cls(
            request=plan.request,
            cwd=Path.cwd(),
            host=plan.host.name,
            host_options=options,
            isolation=isolation,
            arms=plan.arms,
            cases=tuple(map(for_grading, plan.suite.cases)),
            suite_digest=digest(whole.model_dump(include=_DIGESTED)),
            skill_digest=digest(
                [(arm.sources, [s.text for s in arm.all_skills]) for arm in plan.arms]
            ),
        )

    @classmethod
    def read(cls, folder: RunFolder) -> Self:
        return read_record(folder.path / "plan.json", cls)

    def write(self, folder: RunFolder) -> None:
        write_record(folder.path / "plan.json", self)


class _Digester:
    """A path counts by what it holds, so that two checkouts of one suite agree."""

    def __init__(self, suite_files: tuple[Path, ...]) -> None:
        self._hidden = dict.fromkeys(suite_files, "counted with the cases")
        self._of_path = cache(self._read)

    def __call__(self, value: object) -> str:
        return hashlib.sha256(ascii(self._spelled_out(value)).encode()).hexdigest()

    def _spelled_out(self, value: object) -> object:
        if isinstance(value, dict):
            return {key: self._spelled_out(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._spelled_out(item) for item in value]
        return self._of_path(value) if isinstance(value, Path) else value

    def _read(self, path: Path) -> object:
        if path.is_dir():
            hidden = {other: why for other, why in self._hidden.items() if other != path}
            names = select(path.resolve(), Include(agent_config=True), hidden).files
            return [(name, self._read(path / name)) for name in names if (path / name).is_file()]
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
