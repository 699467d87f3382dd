"""`doctor --live`: one small request on each route to the model, made as a run would make it."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import anyio

from runner.access.api_model import model_id
from runner.access.credentials import Credential, Kind
from runner.access.model import Question
from runner.access.prices import cost_of
from runner.access.redaction import Redactor
from runner.engine.models import open_model
from runner.engine.plan import make_plan
from runner.engine.request import Request
from runner.engine.run import run
from runner.errors import EvalrunError, FailureKind, TrialError
from runner.health import Finding
from runner.hosts.base import Cancel
from runner.hosts.claude_code.options import ClaudeCodeOptions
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
_A_REQUEST = Usage(cache_creation_tokens=25_000, output_tokens=300)
_SEALED, _UNSEALED, _LOCAL = "Live: sealed container", "Live: container", "Live: local"
_ADVICE = {
    "certificate|SSL|TLS": "Name your company's CA in NODE_EXTRA_CA_CERTS, as a PEM file.",
    r"\b404\b|selected model": "Try another --model, and check ANTHROPIC_BASE_URL.",
    r"\b407\b": "The proxy wants a login: put it in HTTPS_PROXY, as http://USER:PASSWORD@HOST:PORT.",
    "(?i)connect|reach|in time|no result within": "Check the network, HTTPS_PROXY and "
    "ANTHROPIC_BASE_URL.",
}
_ADVICE_BY_KIND = {
    FailureKind.AUTH_FAILED: "A company's gateway may also want ANTHROPIC_CUSTOM_HEADERS.",
    FailureKind.USAGE_LIMIT: "Wait for the limit to reset, raise it, or use another credential.",
    FailureKind.RATE_LIMITED: "The route works, but the API is busy. Try again in a minute.",
    FailureKind.OVERLOADED: "The route works, but the API is busy. Try again in a minute.",
}
_INSTEAD = {
    _SEALED: "If the unsealed container works, pass --network full.",
    _UNSEALED: "If the sealed one works, fix the engine's network or pass --network none.",
    _LOCAL: "If a container works, use `evalrun docker`.",
}


@dataclass(frozen=True)
class Route:
    name: str
    request: Callable[[], float | None]
    """Returns its cost. Raises EvalrunError where it fails."""
    not_tried: str = ""
    """Why it cannot be tried here."""


def routes(
    model: str, credential: Credential, claude: Path | None, *, in_docker: bool, locally: bool
) -> list[Route]:
    """`in_docker` and `locally` say where Claude Code is known to start."""
    cloud = credential.kind is Kind.CLOUD
    docker = ClaudeCodeOptions(isolation="docker", cloud=cloud)
    local = ClaudeCodeOptions(isolation="local", cloud=cloud, claude=claude)
    no_image = "" if in_docker else "there is no engine with a working image"
    no_claude = "" if locally else "there is no local Claude Code"
    no_key = "" if credential.for_own_calls else "it needs an API key"
    no_seal = no_image or ("--cloud cannot be sealed" if cloud else "")
    no_judge = "" if in_docker or locally or not no_key else no_claude
    return [
        Route(_SEALED, partial(_trial, model, docker.replace(network="none")), no_seal),
        Route(_UNSEALED, partial(_trial, model, docker), no_image),
        Route(_LOCAL, partial(_trial, model, local), no_claude),
        Route("Live: judge", partial(_judgement, model, claude, cloud), no_judge),
        Route("Live: tool loop", partial(anyio.run, _loop_turn, model), no_key),
    ]


def estimate(planned: Sequence[Route], model: str, credential: Credential) -> str:
    count = sum(not route.not_tried for route in planned)
    each = cost_of(model_id(model), _A_REQUEST)
    price = "at that model's price" if each is None else f"about ${each * count:.2f} at list prices"
    return (
        f"Making {counted(count, 'small request')} to {model} with {credential.label}: "
        f"up to {_A_REQUEST.total * count:,} tokens, {price}."
    )


def check(route: Route) -> Finding:
    if route.not_tried:
        return Finding(route.name, "absent", f"Not tried: {route.not_tried}.")
    began = time.monotonic()
    try:
        cost = route.request()
    except EvalrunError as error:
        return Finding(route.name, "problem", error.message, _fix(route, error))
    paid = f", for ${cost:.4f}" if cost else ""
    took = time.monotonic() - began
    return Finding(route.name, "ok", f"The model answered. It took {took:.1f} s{paid}.")


def _fix(route: Route, error: EvalrunError) -> str:
    if isinstance(error, TrialError) and error.kind in _ADVICE_BY_KIND:
        return f"{error.fix} {_ADVICE_BY_KIND[error.kind]}".strip()
    known = (advice for sign, advice in _ADVICE.items() if re.search(sign, error.message))
    advice = next(known, error.fix or "Add --verbose to see what happened.")
    return f"{advice} {_INSTEAD.get(route.name, '')}".strip()


def _trial(model: str, host: ClaudeCodeOptions) -> float | None:
    with scratch_folder() as folder:
        (folder / "empty").mkdir()
        (suite := folder / "live.yaml").write_text(_SUITE, encoding="utf-8")
        request = Request(suite=str(suite), project=folder / "empty", out=folder / "runs")
        request = request.replace(models=(model,), max_turns=1, timeout=_TIMEOUT_S, retries=0)
        with make_plan(request, host) as plan:
            result = run(plan, _Silent())
    trial = result.cases[0].trials[0]
    if trial.error and trial.failure_kind:
        raise TrialError(trial.failure_kind, trial.error)
    if not trial.status.measured:
        raise EvalrunError(result.stopped.message if result.stopped else "The trial did not run.")
    return trial.cost_usd


def _judgement(model: str, claude: Path | None, cloud: bool) -> float | None:
    with open_model(model, Cancel(), claude=claude, cloud=cloud) as judge:
        return judge.ask(Question("You answer briefly.", (_PROMPT,), _SCHEMA)).cost_usd


async def _loop_turn(model: str) -> float | None:
    from runner.hosts.api.conversation import Prompt, Said
    from runner.hosts.api.providers.anthropic import AnthropicApi
    from runner.hosts.api.providers.base import ApiFault

    api, prompt = AnthropicApi(Redactor()), Prompt("You answer briefly.", (), [Said(_PROMPT)])
    try:
        with anyio.fail_after(_TIMEOUT_S):
            return (await api.reply(model_id(model), prompt, _A_REQUEST.output_tokens)).cost_usd
    except ApiFault as fault:
        raise fault.error from None
    except TimeoutError:
        raise TrialError(FailureKind.TIMEOUT, "The API did not answer in time.") from None
    finally:
        await api.aclose()


class _Silent:
    """The audience of a run whose one result is all that matters."""

    def notice(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    @contextmanager
    def watching(self, cases: Sequence[Case], cancel: Cancel) -> Iterator["_Silent"]:
        yield self

    def planned(self, total_trials: int) -> None: ...

    def trial_started(self, trial: Trial) -> None: ...

    def trial_finished(self, result: TrialResult) -> None: ...

    def case_finished(self, case: CaseResult) -> None: ...
