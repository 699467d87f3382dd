"""A read-only view of a finished trial's workspace, rebuilt from its stored artifacts."""

from collections.abc import Sequence
from pathlib import Path

from runner.errors import FailureKind, TrialError
from runner.results.trial import Metrics
from runner.store.trial_folder import TrialFolder
from runner.suite.checks import Script
from runner.trial import Attempt, ScriptInput, ScriptResult


class StoredWorkspace:
    def __init__(self, trial_folder: Path, metrics: Metrics) -> None:
        self._artifacts = (trial_folder / "artifacts").resolve()
        self._changes = {artifact.path: artifact for artifact in metrics.artifacts}
        self._paths = metrics.workspace

    def paths(self) -> Sequence[str]:
        if self._paths is None:
            raise _not_stored("The list of the workspace's files was not stored.")
        return self._paths

    def read(self, path: str) -> bytes | None:
        change, file = self._changes.get(path), (self._artifacts / path).resolve()
        if change and change.change == "deleted":
            return None
        if change and file.is_relative_to(self._artifacts) and file.is_file():
            return file.read_bytes()
        if path in self.paths():
            raise _not_stored(f"{path} is not among the stored artifacts.")
        return None

    def run(self, script: Script, given: ScriptInput) -> ScriptResult:
        raise _not_stored("A new `command` check needs the trial's sandbox, which is gone.")


def _not_stored(message: str) -> TrialError:
    return TrialError(FailureKind.GRADING_FAILED, message, fix="Run the case again.")


def stored_attempt(folder: TrialFolder) -> Attempt:
    """What checks can see of a trial whose sandbox has gone."""
    metrics = folder.read_metrics()
    had_files = metrics.workspace is not None or metrics.artifacts
    workspace = StoredWorkspace(folder.path, metrics) if had_files else None
    return Attempt(
        folder.read_trace(), folder.path, metrics.artifacts, workspace, metrics.workspace
    )
