"""`evalrun prove`: tries each task's checks in its sandbox, with no agent and no model."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

from runner.auth.credentials import placeholder_credentials
from runner.auth.redaction import Redactor
from runner.engine.planning.plan import Plan, make_context
from runner.errors import Exit, FailureKind, TrialError
from runner.grading.checks.command import ANSWER_FILE
from runner.grading.checks.targets import decoded
from runner.grading.proof import after_nothing, after_solution, case_proof
from runner.hosts.base import CancelToken
from runner.hosts.features import refuse_scripts
from runner.hosts.sandboxed.agent import TrialSandbox
from runner.hosts.sandboxed.factory import open_agent
from runner.hosts.sandboxed.host import SandboxedHost
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.registry import load_agent
from runner.results.proof import CaseProof, Proof, ProofAttempt
from runner.results.trial import Status
from runner.sandbox.artifacts import store_files
from runner.sandbox.base import Sandbox
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Case, Kind, Suite
from runner.trace import Source, Trace, UserEvent
from runner.trial import Attempt, ScriptInput, Trial

# Infrastructure failures say nothing about the suite, so they end the command.
_INFRASTRUCTURE_FAILURES = (FailureKind.SANDBOX_LOST, FailureKind.DISK_FULL)


class ProofOptions(SandboxedOptions):
    """The sandboxed host, for tasks alone: a trigger query has no checks to try."""

    def runs(self, case: Case) -> bool:
        return case.kind is not Kind.TRIGGER and super().runs(case)


class _SolutionFailed(Exception):
    """A reference solution timed out or exited with an error."""


@contextmanager
def open_prover(
    plan: Plan,
    options: SandboxedOptions,
    notice: Callable[[str], None],
    warn: Callable[[str], None],
) -> Iterator["Prover"]:
    """Yield a prover with its sandboxes ready. It loads no credential, so no script can see one."""
    warnings: list[str] = []

    def warn_once(text: str) -> None:
        if text not in warnings:
            warnings.append(text)
            warn(text)

    context = make_context(plan, notice, warn_once)
    with (
        open_agent(
            load_agent(plan.arms[0].agent),
            options,
            context,
            placeholder_credentials(),
            starts_agent=False,
        ) as host,
        scratch_folder() as scratch,
    ):
        if host.backend.isolation == "local" and not options.allow_scripts:
            _refuse_solutions(plan.suite)
        host.backend.start()
        yield Prover(plan, host, scratch, warnings)


def _refuse_solutions(suite: Suite) -> None:
    """Raise if a case has a solution script, since it would run outside a container."""
    cases = tuple(case.replace(setup=case.solution) for case in suite.cases)
    fix = "Read them and pass --allow-scripts, or use --isolation docker."
    refuse_scripts(suite.replace(cases=cases), fix=fix)


@dataclass(frozen=True)
class Prover:
    """Runs each task's checks on an untouched workspace, and after the task's solution."""

    plan: Plan
    host: SandboxedHost
    scratch: Path
    warnings: list[str]
    cancel: CancelToken = field(default_factory=CancelToken)

    def prove_all(self) -> Proof:
        """Prove every case concurrently. Raises Cancelled if `cancel` is set."""
        trials = {trial.case.id: trial for trial in self.plan.trials()}.values()
        at_once = self.plan.request.jobs or min(self.host.capacity, 2 * (os.cpu_count() or 1))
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
            solution = self._try(
                trial, partial(_solve, trial, self.host.context.run.warn), after_solution
            )
        return case_proof(case, nothing, solution)

    def _try(
        self,
        trial: Trial,
        act: Callable[[Sandbox], str | None],
        check: Callable[[Trial, Attempt], ProofAttempt],
    ) -> ProofAttempt:
        """`act` stands in for the agent in a fresh sandbox, and returns its answer."""
        try:
            if fault := trial.case.fault:
                raise TrialError(fault.kind, fault.message)
            with self.host.prepare(trial, self.cancel) as (box, _):
                box.sandbox.mark()
                try:
                    answer = act(box.sandbox)
                except _SolutionFailed as error:
                    return ProofAttempt(status=Status.FAILED, error=str(error))
                return check(trial, self._attempt(box, answer))
        except TrialError as error:
            if error.kind in _INFRASTRUCTURE_FAILURES and not self.cancel.is_set():
                raise
            return ProofAttempt(status=Status.ERROR, error=str(error))
        finally:
            self.cancel.raise_if_cancelled()

    def _attempt(self, box: TrialSandbox, answer: str | None) -> Attempt:
        trial, sandbox = box.trial, box.sandbox
        folder = Path(mkdtemp(dir=self.scratch))
        kept = store_files(sandbox, folder, lambda _: None, Redactor())
        events = (UserEvent(content=trial.case.prompt),)
        trace = Trace(source=Source.STDOUT, events=events, final_answer=answer, cost_usd=0, turns=0)
        return Attempt(box.mocks.annotate(trace), folder, kept.artifacts, sandbox)


def _solve(trial: Trial, warn: Callable[[str], None], sandbox: Sandbox) -> str | None:
    """Runs the solution. Returns the answer that it wrote, if it wrote one."""
    answer = None
    for script in trial.case.solution:
        try:
            result = sandbox.run(script, ScriptInput(outputs=(ANSWER_FILE,)))
        except TrialError as error:
            if error.kind is not FailureKind.TIMEOUT:
                raise
            raise _SolutionFailed(str(error)) from None
        ending = f"exited with {result.exit_code}.\n{result.output[-1000:].strip()}".strip()
        if result.exit_code and script.placement:  # As in Harbor, only the reward decides.
            warn(f"The solution of {trial.case.id} {ending}")
        elif result.exit_code:
            raise _SolutionFailed(f"It {ending}")
        if ANSWER_FILE in result.files:
            answer = decoded(result.files[ANSWER_FILE])
    return answer
