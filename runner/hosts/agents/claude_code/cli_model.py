"""A `Model` that asks through `claude -p`, since only Claude Code may use a subscription."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import orjson

from runner.auth.credentials import Credentials
from runner.auth.redaction import Redactor
from runner.errors import CredentialError, FailureKind, TrialError, UnavailableError
from runner.hosts import lenient_json
from runner.hosts.agents.claude_code import command
from runner.hosts.agents.claude_code.api import ApiSettings, messages_api
from runner.hosts.agents.claude_code.conversation import Conversation, user_turn
from runner.hosts.agents.claude_code.installation import COMMAND, find_claude, standard_image
from runner.hosts.agents.claude_code.stream import StreamParser
from runner.hosts.base import CancelToken
from runner.hosts.sandboxed.routes import ModelRoutes
from runner.llm.anthropic_model import content_block, model_id
from runner.llm.api_errors import UnusableAnswer
from runner.llm.claude_models import MAX_TOKENS, profile_of
from runner.llm.model import Answer, Question
from runner.sandbox.base import File, SandboxBackend
from runner.sandbox.local.backend import local_backend
from runner.sandbox.project.snapshot import empty_project
from runner.trace import Usage

_TIMEOUT_S = 300
# No tools, skills or files. Nor is an `@path` in the material read from this machine.
_FLAGS = ("--tools=", "--disable-slash-commands", "--setting-sources=", "--max-turns=3")
_ENV = {"CLAUDE_CODE_DISABLE_ATTACHMENTS": "1"}
# As on an API key: no other model takes over after a refusal, and nothing is summarised to fit.
_SETTINGS = {
    "CLAUDE_CODE_MAX_OUTPUT_TOKENS": str(MAX_TOKENS),
    "CLAUDE_CODE_DISABLE_REFUSAL_FALLBACK": "1",
    "DISABLE_AUTO_COMPACT": "1",
}


class ClaudeCodeModel:
    def __init__(
        self,
        backend: SandboxBackend,
        executable: str,
        credentials: Credentials,
        name: str,
        cancel: CancelToken,
    ) -> None:
        self.name = name
        profile = profile_of(model_id(name))
        self._flags = [f"--effort={profile.effort}"] if profile.effort else []
        self._env = _SETTINGS | ({} if profile.thinks else {"MAX_THINKING_TOKENS": "0"})
        self._backend = backend
        self._redactor = Redactor()
        self._executable = executable
        self._api = ApiSettings()
        self._routes = ModelRoutes(credentials, messages_api(credentials.current()), self._redactor)
        self._cancel = cancel

    def ask(self, question: Question) -> Answer:
        local = self._backend.isolation == "local"
        parser = StreamParser()
        with (
            self._backend.sandbox() as sandbox,
            self._cancel.on_cancel(sandbox.close),
            self._routes.into(sandbox, sealed=False, in_container=not local) as route,
        ):
            sandbox.write(sandbox.private, [File("system.md", question.system.encode())])
            argv = [
                *command.base_command(self._executable, sandbox),
                *_FLAGS,
                *self._flags,
                "--input-format=stream-json",
                f"--model={self.name}",
                f"--system-prompt-file={sandbox.private}/system.md",
                f"--json-schema={orjson.dumps(question.schema).decode()}",
            ]
            env = command.base_env(sandbox, local=local) | self._api.env(route, sandbox)
            process = sandbox.start(argv, env | _ENV | self._env)
            conversation = Conversation(process, parser, io.BytesIO(), self._redactor, _TIMEOUT_S)
            turn = user_turn([content_block(part) for part in question.parts if part])
            trace = conversation.run("", turn)
        self._cancel.raise_if_cancelled()
        if (failure := trace.failure) and not trace.cost_usd:
            if failure.kind is FailureKind.AUTH_FAILED:
                raise CredentialError(self._routes.explain(failure, route).message)
            raise TrialError(failure.kind, failure.message, lasting=failure.lasting)
        data = lenient_json.mapping((parser.result or {}).get("structured_output"))
        if not data:
            cause = failure.message if failure else "It gave no structured answer."
            raise UnusableAnswer(cause, trace.cost_usd)
        return Answer(data, trace.usage or Usage(), trace.cost_usd)


@contextmanager
def open_cli_model(
    name: str, credentials: Credentials, claude: Path | None, cancel: CancelToken
) -> Iterator[ClaudeCodeModel]:
    """Use this machine's Claude Code, else the image's. With no tools it needs no container."""
    with ExitStack() as stack:
        snapshot = stack.enter_context(empty_project())
        try:
            executable = str(find_claude(claude))
            backend: SandboxBackend = stack.enter_context(local_backend(snapshot.parent, snapshot))
        except UnavailableError:
            from runner.sandbox.docker.backend import docker_backend
            from runner.sandbox.docker.engine import connect
            from runner.sandbox.docker.image import ensure_image

            client, executable = connect(), COMMAND
            image = ensure_image(client, standard_image())
            backend = stack.enter_context(docker_backend(client, image, snapshot, 2**31))
        yield ClaudeCodeModel(backend, executable, credentials, name, cancel)
