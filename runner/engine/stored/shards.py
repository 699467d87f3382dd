"""Finding the shards of a run, and making sure that they belong together."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

from runner.engine.planning.stored_plan import StoredPlan
from runner.errors import UsageError
from runner.hosts.registry import options_type
from runner.results.run import RunResult
from runner.store.locate import find_run
from runner.store.run_folder import RunFolder

# Paths, whose contents the digests stand for, and settings that change no verdict.
_MAY_DIFFER = frozenset(
    {"suite", "skill", "project", "against", "alongside"}
    | {"out", "shard", "jobs", "retries", "max_cost"}
)
_SAME_COMMAND = "Run every shard from one checkout, with the same command but for --shard."


@dataclass(frozen=True)
class StoredShard:
    folder: RunFolder
    plan: StoredPlan
    result: RunResult
    number: int
    of: int

    @classmethod
    def read(cls, folder: RunFolder) -> Self | None:
        """Load a shard. Returns None for a run that was made without --shard."""
        with folder.locked():
            result, plan = folder.read_results(), StoredPlan.read(folder)
        shard = plan.request.shard
        if shard is None:
            return None
        named = [case.id for case in result.cases]
        if not 1 <= shard.number <= shard.of or named != [case.id for case in plan.cases]:
            raise UsageError(
                f"{folder.path}: plan.json and results.json are not those of one shard.",
                fix="Restore the files, or run the shard again.",
            )
        return cls(folder, plan, result, shard.number, shard.of)

    @property
    def name(self) -> str:
        return f"{self.number}/{self.of}"

    @property
    def settings(self) -> dict[str, Any]:
        request = self.plan.request.model_dump(mode="json")
        given = {"host": self.plan.host} | request.pop("gates") | request | self.plan.host_options
        may_differ = _MAY_DIFFER | options_type(self.plan.host).machine_settings
        return {name: value for name, value in given.items() if name not in may_differ}


def find_shards(
    names: Sequence[str], out: Path | None, warn: Callable[[str], None]
) -> list[StoredShard]:
    """Load and validate shards, in order. Each name is a run, or a folder with runs below it."""
    found: dict[Path, StoredShard] = {}
    for name in names:
        folders = list(_runs_under(Path(name))) or [find_run(name, out)]
        read = {folder.path: StoredShard.read(folder) for folder in folders}
        if not any(read.values()):
            raise UsageError(
                f"{name} holds no shard: its results were made without --shard.",
                fix="To set two whole runs side by side, use `evalrun compare`.",
            )
        for path, shard in read.items():
            if shard:
                found[path] = shard
            else:
                warn(f"Left out: {path}, which is not a shard.")
    shards = sorted(found.values(), key=lambda shard: shard.number)
    for other in shards[1:]:
        _require_same_run(shards[0], other)
    _reject_duplicates(shards)
    return shards


def _runs_under(top: Path) -> Iterator[RunFolder]:
    for folder, below, files in os.walk(top):
        below.sort()
        if "plan.json" in files and "results.json" in files:
            below.clear()  # An agent's artifacts may hold anything.
            yield RunFolder(Path(folder).resolve())


def _require_same_run(one: StoredShard, other: StoredShard) -> None:
    ours, theirs = one.settings, other.settings
    unlike = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
    if one.of != other.of:
        difference = f"are shards {one.name} and {other.name}, of different splits"
    elif unlike:
        values = (f"{name} is {ours.get(name)!r} and {theirs.get(name)!r}" for name in unlike)
        difference = f"ran with different settings: {'; '.join(values)}"
    elif one.plan.skill_digest != other.plan.skill_digest:
        difference = "tested different skills"
    elif one.plan.suite_digest != other.plan.suite_digest:
        difference = "ran different suites"
    else:
        return
    raise UsageError(f"{one.folder.path} and {other.folder.path} {difference}.", fix=_SAME_COMMAND)


def _reject_duplicates(shards: list[StoredShard]) -> None:
    duplicates = [
        f"Shard {one.name} is there twice: {one.folder.path} and {other.folder.path}."
        for one, other in pairwise(shards)
        if one.number == other.number
    ]
    if duplicates:
        raise UsageError("\n".join(duplicates), fix="Name only the one that should count.")
    first_in: dict[str, StoredShard] = {}
    for shard in shards:
        for case in shard.plan.cases:
            if (first := first_in.setdefault(case.id, shard)) is not shard:
                raise UsageError(
                    f"The case {case.id} is in both {first.folder.path} and {shard.folder.path}.",
                    fix=_SAME_COMMAND,
                )
