"""Choosing how evalrun's own questions reach a model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from runner.access.credentials import find_credentials
from runner.access.model import Model
from runner.access.model_profiles import profile_of
from runner.access.redaction import Redactor
from runner.engine.request import Request
from runner.errors import CredentialError, UnavailableError, UsageError
from runner.grading.judge import Judge
from runner.hosts.base import Cancel
from runner.sandbox.base import Backend
from runner.suite import checks
from runner.suite.model import Case

NO_JUDGE = "Prose expectations stay ungraded, as there is no judge."


@contextmanager
def open_judge(
    request: Request,
    host_options: Mapping[str, Any],
    cases: Sequence[Case],
    cancel: Cancel,
    warn: Callable[[str], None],
    redactor: Redactor,
) -> Iterator[Judge | None]:
    """None where there is nothing to judge, or no way to."""
    needed = any(isinstance(check, checks.Judge) for case in cases for check in case.checks)
    reach = {name: host_options[name] for name in ("claude", "cloud") if name in host_options}
    with ExitStack() as stack:
        judge = None
        if request.judge and (needed or request.pairwise):
            if request.judge_provider == "openai":
                judge = stack.enter_context(_openai_judge(request, redactor))
            else:
                try:
                    model = stack.enter_context(open_model(request.judge_model, cancel, **reach))
                    judge = Judge(model, request.judge_votes, _context_of(request, model))
                except CredentialError as error:
                    if request.pairwise:
                        raise
                    warn(f"{NO_JUDGE} {error}")
        yield judge


def _context_of(request: Request, model: Model) -> int:
    from runner.access.api_model import model_id

    return request.judge_context or profile_of(model_id(model.name)).context_tokens


@contextmanager
def _openai_judge(request: Request, redactor: Redactor) -> Iterator[Judge]:
    """It was asked for by name, so the run is refused where it cannot be had."""
    from runner.access.openai_endpoint import OpenAiEndpoint
    from runner.access.openai_model import ASSUMED_CONTEXT_TOKENS, OpenAiModel

    if not request.judge_model:
        raise UsageError(
            "The provider openai has no default model.", fix="Pass --judge-model NAME."
        )
    endpoint = OpenAiEndpoint.from_environment()
    context = request.judge_context or ASSUMED_CONTEXT_TOKENS
    with closing(OpenAiModel(endpoint, request.judge_model, context, redactor)) as model:
        yield Judge(model, request.judge_votes, context)


@contextmanager
def open_model(
    name: str | None, cancel: Cancel, *, claude: Path | None = None, cloud: bool = False
) -> Iterator[Model]:
    """The API with a key. With any other credential, an isolated and tool-less `claude -p`."""
    from runner.access.api_model import DEFAULT_MODEL, ApiModel
    from runner.hosts.claude_code.ask import ClaudeCodeModel

    credentials = find_credentials(cloud=cloud)
    if credentials.current().for_own_calls:
        yield ApiModel(credentials.current(), name)
        return
    with _empty_backend(claude) as backend:
        # Bedrock and Vertex name models in their own ways, which Claude Code's alias follows.
        default = "sonnet" if cloud else DEFAULT_MODEL
        yield ClaudeCodeModel(backend, credentials, name or default, cancel)


@contextmanager
def _empty_backend(claude: Path | None) -> Iterator[Backend]:
    """With no tools there is nothing to contain, so a container is only the second choice."""
    from runner.hosts.claude_code.binary import find_claude
    from runner.sandbox.local import local_backend
    from runner.sandbox.snapshot import empty_project

    with ExitStack() as stack:
        snapshot = stack.enter_context(empty_project())
        try:
            local = local_backend(snapshot.parent, snapshot, str(find_claude(claude)))
            backend: Backend = stack.enter_context(local)
        except UnavailableError:
            from runner.sandbox.docker.backend import docker_backend
            from runner.sandbox.docker.engine import connect
            from runner.sandbox.docker.image import ensure_image

            client = connect()
            image = ensure_image(client)
            backend = stack.enter_context(docker_backend(client, image, snapshot, 2**31))
        yield backend
