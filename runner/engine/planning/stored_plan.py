"""plan.json: what `resume`, `regrade` and `merge` need to know of how a run was made."""

from pathlib import Path
from typing import Any, Self

from runner.engine.planning.digests import digests_of
from runner.engine.planning.plan import Plan
from runner.engine.planning.request import RunRequest
from runner.record import Record
from runner.results.run import FORMAT, Isolation
from runner.store.files import read_record, write_record
from runner.store.run_folder import RunFolder
from runner.suite.model import Case
from runner.trial import Arm

# Enough to summarise and regrade. The rest may hold a user's secrets, as `env` does.
_KEPT_OF_A_CASE = (
    *("id", "prompt", "kind", "tags", "checks", "expected_output"),
    *("should_trigger", "skill", "pass_rate", "pass_score", "acceptable_skills", "no_skill"),
    "forbidden_skills",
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
