"""evalrun's own questions, put through Claude Code: a subscription's token is for it alone."""

import io

import orjson

from runner.access.api_errors import UnusableAnswer
from runner.access.api_model import content_block, model_id
from runner.access.credentials import Credentials
from runner.access.model import Answer, Question
from runner.access.model_profiles import MAX_TOKENS, profile_of
from runner.access.redaction import Redactor
from runner.errors import CredentialError, FailureKind, TrialError
from runner.hosts.base import Cancel
from runner.hosts.claude_code import command, loose
from runner.hosts.claude_code.conversation import Conversation, user_turn
from runner.hosts.claude_code.routes import Routes
from runner.hosts.claude_code.stream import StreamParser
from runner.sandbox.base import Backend, File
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
        self, backend: Backend, credentials: Credentials, name: str, cancel: Cancel
    ) -> None:
        self.name = name
        profile = profile_of(model_id(name))
        self._flags = [f"--effort={profile.effort}"] if profile.effort else []
        self._env = _SETTINGS | ({} if profile.thinks else {"MAX_THINKING_TOKENS": "0"})
        self._backend = backend
        self._redactor = Redactor()
        self._routes = Routes(credentials, self._redactor)
        self._cancel = cancel

    def ask(self, question: Question) -> Answer:
        local = self._backend.isolation == "local"
        parser = StreamParser()
        with (
            self._backend.sandbox() as sandbox,
            self._cancel.calling(sandbox.close),
            self._routes.into(sandbox, sealed=False, in_container=not local) as route,
        ):
            sandbox.write(sandbox.private, [File("system.md", question.system.encode())])
            argv = [
                *command.base_command(self._backend.claude, sandbox),
                *_FLAGS,
                *self._flags,
                "--input-format=stream-json",
                f"--model={self.name}",
                f"--system-prompt-file={sandbox.private}/system.md",
                f"--json-schema={orjson.dumps(question.schema).decode()}",
            ]
            process = sandbox.start(
                argv, command.base_env(local=local) | _ENV | self._env | route.env
            )
            talk = Conversation(process, parser, io.BytesIO(), self._redactor, _TIMEOUT_S)
            turn = user_turn([content_block(part) for part in question.parts if part])
            trace = talk.hold([("", turn)])
        self._cancel.sleep()
        if (failure := trace.failure) and not trace.cost_usd:
            if failure.kind is FailureKind.AUTH_FAILED:
                raise CredentialError(self._routes.explain(failure, route).message)
            raise TrialError(failure.kind, failure.message, lasting=failure.lasting)
        data = loose.mapping((parser.result or {}).get("structured_output"))
        if not data:
            cause = failure.message if failure else "It gave no structured answer."
            raise UnusableAnswer(cause, trace.cost_usd)
        return Answer(data, trace.usage or Usage(), trace.cost_usd)
