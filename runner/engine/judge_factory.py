"""Opens the models that a run needs beside the agent: the judge and the simulated user."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

from runner.auth.redaction import Redactor
from runner.engine.planning.request import RunRequest
from runner.errors import CredentialError, UsageError
from runner.grading.judge import ModelJudge
from runner.hosts.base import CancelToken
from runner.hosts.model_factory import ModelAccess, open_model
from runner.llm.anthropic_model import model_id
from runner.llm.claude_models import profile_of
from runner.llm.model import Model
from runner.suite import checks
from runner.suite.model import Case

NO_JUDGE = "Prose expectations stay ungraded, as there is no judge."


@contextmanager
def open_judge(
    request: RunRequest,
    access: ModelAccess,
    cases: Sequence[Case],
    cancel: CancelToken,
    warn: Callable[[str], None],
    redactor: Redactor,
) -> Iterator[ModelJudge | None]:
    """Yield the run's judge, or None if none is needed or there is no credential for it."""
    needed = any(isinstance(check, checks.Judge) for case in cases for check in case.checks)
    with ExitStack() as stack:
        judge = None
        if request.judge and (needed or request.pairwise):
            if request.judge_provider == "openai":
                judge = stack.enter_context(_openai_judge(request, redactor))
            else:
                try:
                    model = stack.enter_context(open_model(request.judge_model, cancel, access))
                    size = request.judge_context or profile_of(model_id(model.name)).context_tokens
                    judge = ModelJudge(model, request.judge_votes, size)
                except CredentialError as error:
                    if request.pairwise:
                        raise
                    warn(f"{NO_JUDGE} {error}")
        yield judge


@contextmanager
def open_user_model(
    request: RunRequest,
    access: ModelAccess,
    cases: Sequence[Case],
    cancel: CancelToken,
    redactor: Redactor,
) -> Iterator[Model | None]:
    """Yield the model that plays the user, on the judge's API, or None if no case needs one."""
    name = request.user_model or request.judge_model
    if not any(case.user and case.is_interactive for case in cases):
        yield None
    elif request.judge_provider == "openai":
        with _openai_judge(request.replace(judge_model=name), redactor) as judge:
            yield judge.model
    else:
        with open_model(name, cancel, access) as model:
            yield model


@contextmanager
def _openai_judge(request: RunRequest, redactor: Redactor) -> Iterator[ModelJudge]:
    """Open an OpenAI-compatible judge. It was requested explicitly, so a failure ends the run."""
    from runner.llm.openai_endpoint import OpenAiEndpoint
    from runner.llm.openai_model import ASSUMED_CONTEXT_TOKENS, OpenAiModel

    if not request.judge_model:
        raise UsageError(
            "The provider openai has no default model.", fix="Pass --judge-model NAME."
        )
    endpoint = OpenAiEndpoint.from_environment()
    context = request.judge_context or ASSUMED_CONTEXT_TOKENS
    with closing(OpenAiModel(endpoint, request.judge_model, context, redactor)) as model:
        yield ModelJudge(model, request.judge_votes, context)
