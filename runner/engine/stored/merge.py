"""Finds the shards of a run, checks that they belong together, and joins them."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Self

from runner.engine.planning.skill_inventory import joined_inventories
from runner.engine.planning.stored_plan import StoredPlan
from runner.errors import UnavailableError, UsageError
from runner.grading.analysis.summary import summarise
from runner.hosts.registry import options_type
from runner.results.run import RunResult, Setup, Stop
from runner.results.trial import Status, TrialResult
from runner.store.debug_log import join_logs
from runner.store.files import copy_plain_files
from runner.store.locate import find_run
from runner.store.run_folder import RunFolder
from runner.suite.model import Case

# Paths, whose contents the digests stand for, and settings that change no verdict.
_MAY_DIFFER = frozenset(
    {"suite", "skill", "project", "against", "alongside"}
    | {"out", "shard", "jobs", "retries", "max_cost", "reuse", "reuse_max_age"}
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


_MAX_NAMED = 50


def merge(names: Sequence[str], out: Path | None, warn: Callable[[str], None]) -> RunResult:
    """Merge shards into a new run. If one is missing the run is stopped, and can be resumed."""
    shards = find_shards(names, out, warn)
    trials = [trial for shard in shards for trial in _trials(shard)]
    cases, first = _in_suite_order(shards), shards[0]
    folder = RunFolder.create(out)
    try:
        with folder.locked():
            left_out = [
                f"Left out: {path}, which is not a plain file."
                for shard in shards
                for path in copy_plain_files(
                    shard.folder.trial("trials").path, folder.path / "trials"
                )
            ]
            join_logs([shard.folder.path for shard in shards], folder.path)
            warnings = [*_environment_warnings(shards), *left_out]
            result = summarise(_header(shards, folder, warnings), cases, trials)
            request = first.plan.request.replace(shard=None, out=out)
            first.plan.replace(request=request, cases=tuple(cases)).write(folder)
            folder.write_results(result)
    except BaseException as error:
        shutil.rmtree(folder.path, ignore_errors=True)
        if not isinstance(error, OSError):
            raise
        raise UnavailableError(
            f"The shards could not be copied to {folder.path.parent}: {error}.",
            fix="Check that they can be read, and that there is room.",
        ) from error
    return result


def _in_suite_order(shards: list[StoredShard]) -> list[Case]:
    """Restore the suite's order of cases, which were assigned to shards round-robin."""
    dealt = {
        (row, shard.number): case for shard in shards for row, case in enumerate(shard.plan.cases)
    }
    return [dealt[place] for place in sorted(dealt)]


def _trials(shard: StoredShard) -> Iterator[TrialResult]:
    for case in shard.result.cases:
        for listed in case.trials:
            # A shard that was killed may have finished more than its results.json says.
            folder = shard.folder.trial(listed.dir)
            stored = folder.read_result()
            trial = stored or listed
            lost = stored is None and listed.status is not Status.SKIPPED
            if lost or (trial.case_id, trial.dir) != (case.id, listed.dir):
                raise UsageError(
                    f"Shard {shard.name} lacks the trial that belongs in {folder.path}.",
                    fix="Copy the shard's whole folder, or run it again.",
                )
            yield trial


def _header(shards: list[StoredShard], folder: RunFolder, warnings: list[str]) -> RunResult:
    results = [shard.result for shard in shards]
    inherited = [warning for result in results for warning in result.warnings]
    return results[0].replace(
        run_id=folder.path.name,
        run_dir=str(folder.path),
        started_at=min(result.started_at for result in results),
        duration_s=max(result.duration_s for result in results),
        setup=_joined([result.setup for result in results]),
        skills=joined_inventories(result.skills for result in results),
        stopped=_incomplete(shards),
        warnings=tuple(dict.fromkeys([*warnings, *inherited])),
    )


def _joined(setups: list[Setup]) -> Setup:
    """Merge the shards' set-ups. Each has only what its own cases needed, such as a judge."""
    details = {name: value for setup in setups for name, value in setup.details.items()}
    setup = setups[0].with_versions_of(setups)
    if len({setup.network for setup in setups}) > 1:
        return setup.replace(network="full", details=details | {"sealed": "trigger checks only"})
    return setup.replace(details=details)


def _environment_warnings(shards: list[StoredShard]) -> Iterator[str]:
    setups = [shard.result.setup for shard in shards]
    compared: dict[str, list[str | None]] = {
        "versions of evalrun": [shard.result.evalrun_version for shard in shards],
        **{
            f"versions of {agent}": [setup.agent_versions.get(agent) for setup in setups]
            for agent in setups[0].with_versions_of(setups).agent_versions
        },
        "images": [setup.image for setup in setups],
    }
    for what, values in compared.items():
        if len(distinct := sorted(set(filter(None, values)))) > 1:
            yield f"The shards ran with different {what}: {', '.join(distinct)}."


def _incomplete(shards: list[StoredShard]) -> Stop | None:
    of, present = shards[0].of, {shard.number for shard in shards}
    absent = (f"{number}/{of}" for number in range(1, of + 1) if number not in present)
    gaps = []
    if named := ", ".join(islice(absent, _MAX_NAMED)):
        more = of - len(present) - _MAX_NAMED
        named += f" and {more:,} more" if more > 0 else ""
        gaps.append(
            f"Shards {named} are missing." if "," in named else f"Shard {named} is missing."
        )
    for shard in shards:
        if stop := shard.result.stopped:
            gaps.append(f"Shard {shard.name} did not finish: {stop.message}")
    return Stop(reason="unavailable", message=" ".join(gaps)) if gaps else None
