"""`evalrun prove`: tries each task's checks in its sandbox, with no agent and no model."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

from runner.access.placeholder import placeholder_credentials
from runner.access.redaction import Redactor
from runner.engine.plan import Plan
from runner.engine.run import make_job
from runner.errors import Exit, FailureKind, TrialError
from runner.grading.command import ANSWER_FILE
from runner.grading.proof import after_nothing, after_solution, case_proof
from runner.grading.targets import decoded
from runner.hosts.base import Cancel
from runner.hosts.claude_code.host import ClaudeCodeHost
from runner.hosts.claude_code.opening import open_host
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.hosts.features import refuse_scripts
from runner.results.proof import CaseProof, Proof, Trying
from runner.results.trial import Status
from runner.sandbox.artifacts import keep_files
from runner.sandbox.base import Sandbox
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Case, Kind, Suite
from runner.trace import Source, Trace, UserMessage
from runner.trial import Attempt, ScriptInput, Trial

# These are no fault of the suite's, so they end the command and prove nothing.
_OF_THE_MACHINE = (FailureKind.SANDBOX_LOST, FailureKind.DISK_FULL)


class ProofOptions(ClaudeCodeOptions):
    """Claude Code's sandbox, for tasks alone: a trigger query has no checks to try."""

    def runs(self, case: Case) -> bool:
        return case.kind is not Kind.TRIGGER and super().runs(case)


class _SolutionFailed(Exception):
    pass


@contextmanager
def open_prover(
    plan: Plan,
    options: ClaudeCodeOptions,
    notice: Callable[[str], None],
    warn: Callable[[str], None],
) -> Iterator["Prover"]:
    """Makes the sandboxes ready. No credential is looked for, so none can reach a script."""
    warnings: list[str] = []

    def warn_once(text: str) -> None:
        if text not in warnings:
            warnings.append(text)
            warn(text)

    if options.isolation == "local" and not options.claude:
        # The agent is never started, so it need not be installed.
        options = options.replace(claude=Path(sys.executable))
    job = make_job(plan, notice, warn_once)
    with open_host(options, job, placeholder_credentials()) as host, scratch_folder() as scratch:
        if host.backend.isolation == "local" and not options.allow_scripts:
            _refuse_solutions(plan.suite)
        yield Prover(plan, host, scratch, warnings)


def _refuse_solutions(suite: Suite) -> None:
    """A solution is a script of the suite's too, though no other command runs it."""
    cases = tuple(case.replace(setup=case.solution) for case in suite.cases)
    fix = "Read them and pass --allow-scripts, or use --isolation docker."
    refuse_scripts(suite.replace(cases=cases), fix=fix)


@dataclass(frozen=True)
class Prover:
    plan: Plan
    host: ClaudeCodeHost
    scratch: Path
    warnings: list[str]
    cancel: Cancel = field(default_factory=Cancel)

    def prove_all(self) -> Proof:
        """Raises Cancelled where `cancel` is set."""
        trials = {trial.case.id: trial for trial in self.plan.trials()}.values()
        at_once = self.plan.request.jobs or min(self.host.room, 2 * (os.cpu_count() or 1))
        with ThreadPoolExecutor(at_once) as pool:
            running = [pool.submit(self._prove, trial) for trial in trials]
            try:
                for finished in as_completed(running):
                    finished.result()
            finally:
                self.cancel.set()  # After a fault, this ends the cases that are still running.
        cases = tuple(finished.result() for finished in running)
        return Proof(
            suite=self.plan.suite.name,
            isolation=self.host.backend.isolation,
            exit_code=Exit.PASSED if all(case.sound for case in cases) else Exit.FAILED,
            cases=cases,
            warnings=tuple(self.warnings),
        )

    def _prove(self, trial: Trial) -> CaseProof:
        case = trial.case
        nothing = self._try(trial, lambda _: None, after_nothing)
        solution = None
        if case.solution and not nothing.error:
            solution = self._try(trial, partial(_solve, trial), after_solution)
        return case_proof(case, nothing, solution)

    def _try(
        self,
        trial: Trial,
        act: Callable[[Sandbox], str | None],
        check: Callable[[Trial, Attempt], Trying],
    ) -> Trying:
        """`act` stands in for the agent in a fresh sandbox, and returns its answer."""
        try:
            if fault := trial.case.fault:
                raise TrialError(fault.kind, fault.message)
            with self.host.prepare(trial, self.cancel) as prepared:
                prepared.sandbox.mark()
                try:
                    answer = act(prepared.sandbox)
                except _SolutionFailed as error:
                    return Trying(status=Status.FAILED, error=str(error))
                return check(trial, self._attempt(trial, prepared.sandbox, answer))
        except TrialError as error:
            if error.kind in _OF_THE_MACHINE and not self.cancel.is_set():
                raise
            return Trying(status=Status.ERROR, error=str(error))
        finally:
            self.cancel.sleep()

    def _attempt(self, trial: Trial, sandbox: Sandbox, answer: str | None) -> Attempt:
        folder = Path(mkdtemp(dir=self.scratch))
        kept = keep_files(sandbox, folder, lambda _: None, Redactor())
        events = (UserMessage(content=trial.case.prompt),)
        trace = Trace(source=Source.STDOUT, events=events, final_answer=answer, cost_usd=0, turns=0)
        return Attempt(trace, folder, kept.artifacts, sandbox)


def _solve(trial: Trial, sandbox: Sandbox) -> str | None:
    """Runs the solution. Returns the answer that it wrote, if it wrote one."""
    answer = None
    for script in trial.case.solution:
        try:
            result = sandbox.run(script, ScriptInput(outputs=(ANSWER_FILE,)))
        except TrialError as error:
            if error.kind is not FailureKind.TIMEOUT:
                raise
            raise _SolutionFailed(str(error)) from None
        if result.exit_code:
            output = result.output[-1000:].strip()
            raise _SolutionFailed(f"It exited with {result.exit_code}.\n{output}".strip())
        if ANSWER_FILE in result.files:
            answer = decoded(result.files[ANSWER_FILE])
    return answer
