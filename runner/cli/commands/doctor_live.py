"""`doctor --live`: one small request on each route to the model, made as a run would make it."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import anyio

from runner.auth.credentials import Credential, CredentialKind
from runner.auth.redaction import Redactor
from runner.engine.planning.plan import make_plan
from runner.engine.planning.request import RunRequest
from runner.engine.run import run
from runner.errors import EvalrunError, FailureKind, TrialError
from runner.health import Diagnosis
from runner.hosts.base import CancelToken
from runner.hosts.model_factory import ModelAccess, open_model
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.llm.anthropic_model import model_id
from runner.llm.api_errors import connection_advice
from runner.llm.claude_models import cost_of
from runner.llm.model import Question
from runner.results.run import CaseResult
from runner.results.trial import TrialResult
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Case
from runner.text import counted
from runner.trace import Usage
from runner.trial import Trial

_PROMPT = "Reply with the one word OK, and use no tools."
_SUITE = f"cases: [{{prompt: '{_PROMPT}', allowed_tools: [Read], checks: [{{max_turns: 1}}]}}]"
_SCHEMA = {"type": "object", "properties": {"word": {"type": "string"}}, "required": ["word"]}
_TIMEOUT_S = 90
# More than Claude Code's first request, whose tools and system prompt are written to the cache.
_MAX_REQUEST_USAGE = Usage(cache_creation_tokens=25_000, output_tokens=300)
_SEALED, _UNSEALED, _LOCAL = "Live: sealed container", "Live: container", "Live: local"
_ADVICE_BY_KIND = {
    FailureKind.AUTH_FAILED: "A company's gateway may also want ANTHROPIC_CUSTOM_HEADERS.",
    FailureKind.USAGE_LIMIT: "Wait for the limit to reset, raise it, or use another credential.",
    FailureKind.RATE_LIMITED: "The route works, but the API is busy. Try again in a minute.",
    FailureKind.OVERLOADED: "The route works, but the API is busy. Try again in a minute.",
}
_ALTERNATIVES = {
    _SEALED: "If the unsealed container works, pass --network full.",
    _UNSEALED: "If the sealed one works, fix the engine's network or pass --network none.",
    _LOCAL: "If a container works, use `evalrun docker`.",
}


@dataclass(frozen=True)
class LiveCheck:
    name: str
    request: Callable[[], float | None]
    """Makes the request and returns its cost. Raises EvalrunError on failure."""
    skip_reason: str = ""
    """Why it cannot be tried on this machine. Empty if it can."""


def routes(
    model: str, credential: Credential, claude: Path | None, *, in_docker: bool, locally: bool
) -> list[LiveCheck]:
    """List the checks. `in_docker` and `locally` say where Claude Code is known to start."""
    cloud = credential.kind is CredentialKind.CLOUD
    docker = SandboxedOptions(isolation="docker", cloud=cloud)
    local = SandboxedOptions(isolation="local", cloud=cloud, claude=claude)
    no_image = "" if in_docker else "there is no engine with a working image"
    no_claude = "" if locally else "there is no local Claude Code"
    no_key = "" if credential.for_own_calls else "it needs an API key"
    no_seal = no_image or ("--cloud cannot be sealed" if cloud else "")
    no_judge = "" if in_docker or locally or not no_key else no_claude
    return [
        LiveCheck(_SEALED, partial(_trial, model, docker.replace(network="none")), no_seal),
        LiveCheck(_UNSEALED, partial(_trial, model, docker), no_image),
        LiveCheck(_LOCAL, partial(_trial, model, local), no_claude),
        LiveCheck("Live: judge", partial(_judgement, model, claude, cloud), no_judge),
        LiveCheck("Live: tool loop", partial(anyio.run, _loop_turn, model), no_key),
    ]


def estimate(planned: Sequence[LiveCheck], model: str, credential: Credential) -> str:
    count = sum(not route.skip_reason for route in planned)
    each = cost_of(model_id(model), _MAX_REQUEST_USAGE)
    price = "at that model's price" if each is None else f"about ${each * count:.2f} at list prices"
    return (
        f"Making {counted(count, 'small request')} to {model} with {credential.label}: "
        f"up to {_MAX_REQUEST_USAGE.total * count:,} tokens, {price}."
    )


def check(route: LiveCheck) -> Diagnosis:
    if route.skip_reason:
        return Diagnosis(route.name, "absent", f"Not tried: {route.skip_reason}.")
    began = time.monotonic()
    try:
        cost = route.request()
    except EvalrunError as error:
        return Diagnosis(route.name, "problem", error.message, _fix(route, error))
    paid = f", for ${cost:.4f}" if cost else ""
    took = time.monotonic() - began
    return Diagnosis(route.name, "ok", f"The model answered. It took {took:.1f} s{paid}.")


def _fix(route: LiveCheck, error: EvalrunError) -> str:
    if isinstance(error, TrialError) and error.kind in _ADVICE_BY_KIND:
        return f"{error.fix} {_ADVICE_BY_KIND[error.kind]}".strip()
    advice = connection_advice(error.message) or error.fix or "Add --verbose to see what happened."
    return f"{advice} {_ALTERNATIVES.get(route.name, '')}".strip()


def _trial(model: str, host: SandboxedOptions) -> float | None:
    with scratch_folder() as folder:
        (folder / "empty").mkdir()
        (suite := folder / "live.yaml").write_text(_SUITE, encoding="utf-8")
        request = RunRequest(suite=str(suite), project=folder / "empty", out=folder / "runs")
        request = request.replace(models=(model,), max_turns=1, timeout=_TIMEOUT_S, retries=0)
        with make_plan(request, host) as plan:
            result = run(plan, _SilentObserver())
    trial = result.cases[0].trials[0]
    if trial.error and trial.failure_kind:
        raise TrialError(trial.failure_kind, trial.error)
    if not trial.status.measured:
        raise EvalrunError(result.stopped.message if result.stopped else "The trial did not run.")
    return trial.cost_usd


def _judgement(model: str, claude: Path | None, cloud: bool) -> float | None:
    with open_model(model, CancelToken(), ModelAccess(claude, cloud)) as judge:
        return judge.ask(Question("You answer briefly.", (_PROMPT,), _SCHEMA)).cost_usd


async def _loop_turn(model: str) -> float | None:
    from runner.hosts.tool_loop.conversation import Prompt, UserMessage
    from runner.hosts.tool_loop.providers.anthropic import AnthropicApi
    from runner.hosts.tool_loop.providers.base import ApiFault

    api = AnthropicApi(Redactor())
    prompt = Prompt("You answer briefly.", (), [UserMessage(_PROMPT)])
    try:
        with anyio.fail_after(_TIMEOUT_S):
            return (
                await api.reply(model_id(model), prompt, _MAX_REQUEST_USAGE.output_tokens)
            ).cost_usd
    except ApiFault as fault:
        raise fault.error from None
    except TimeoutError:
        raise TrialError(FailureKind.TIMEOUT, "The API did not answer in time.") from None
    finally:
        await api.aclose()


class _SilentObserver:
    """A run observer that prints nothing."""

    def notice(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    @contextmanager
    def watching(self, cases: Sequence[Case], cancel: CancelToken) -> Iterator["_SilentObserver"]:
        yield self

    def planned(self, total_trials: int) -> None: ...

    def trial_started(self, trial: Trial) -> None: ...

    def trial_finished(self, result: TrialResult) -> None: ...

    def case_finished(self, case: CaseResult) -> None: ...
