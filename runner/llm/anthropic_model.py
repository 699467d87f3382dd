"""Asking a model through the Anthropic API, with a key."""

import base64
import re
from typing import TYPE_CHECKING, Any

import orjson

from runner.auth import network
from runner.auth.credential import Credential, CredentialKind
from runner.auth.endpoint import DEFAULT_BASE_URL, base_url
from runner.errors import CredentialError
from runner.llm.api_errors import NotTheApi, UnusableAnswer, trial_error
from runner.llm.claude_models import MAX_TOKENS, cost_of, profile_of
from runner.llm.model import Answer, Image, Question
from runner.text import one_line
from runner.trace import Usage

if TYPE_CHECKING:
    from anthropic.types import Message

DEFAULT_MODEL = "claude-sonnet-5-5"
# Claude Code takes these short names and the API does not. An option must mean one thing in both.
ALIASES = {
    "sonnet": DEFAULT_MODEL,
    "haiku": "claude-haiku-5-5",
    "opus": "claude-opus-5-5",
    "fable": "claude-fable-5-2",
    "best": "claude-opus-5-5",
    "opusplan": DEFAULT_MODEL,
    "default": DEFAULT_MODEL,
}
TIMEOUT_S = 300
RETRIES = 3


def model_id(name: str | None) -> str:
    """The API's name for a model that is named as Claude Code allows, such as `Sonnet[1m]`."""
    name = re.sub(r"(?i)\[1m\]$", "", name or DEFAULT_MODEL)
    return ALIASES.get(name.lower(), name)


def client_settings(
    credential: Credential, *, timeout_s: float | None, asynchronous: bool = False
) -> dict[str, Any]:
    """For a client that uses this credential alone, whatever else the environment holds."""
    if not credential.for_own_calls:
        raise CredentialError(
            f"The API cannot be called directly with {credential.label}.",
            fix="Set ANTHROPIC_API_KEY, or save a key with `evalrun login`.",
        )
    import anthropic

    url = base_url() or DEFAULT_BASE_URL
    http = anthropic.DefaultAsyncHttpxClient if asynchronous else anthropic.DefaultHttpxClient
    return {
        "api_key": credential.secret if credential.kind is CredentialKind.API_KEY else None,
        "auth_token": credential.secret if credential.kind is CredentialKind.AUTH_TOKEN else None,
        "base_url": url,
        "default_headers": network.custom_headers(),
        "http_client": http(**network.client_options(url)),
        "timeout": anthropic.Timeout(timeout_s, connect=10),
        "open_telemetry": False,
    }


def content_block(part: str | Image) -> Any:
    if isinstance(part, str):
        return {"type": "text", "text": part}
    data = base64.b64encode(part.data).decode()
    source = {"type": "base64", "media_type": part.media_type, "data": data}
    return {"type": "image", "source": source}


def usage_of(message: "Message") -> Usage:
    counts = message.usage
    return Usage(
        input_tokens=counts.input_tokens,
        output_tokens=counts.output_tokens,
        cache_read_tokens=counts.cache_read_input_tokens or 0,
        cache_creation_tokens=counts.cache_creation_input_tokens or 0,
    )


def json_object_in(text: str, cost_usd: float | None) -> dict[str, Any]:
    """The answer's object. A server that ignores the schema may wrap it in a fence or in prose."""
    answer = text.rpartition("</think>")[2] if not text.lstrip().startswith("{") else text
    try:
        data: dict[str, Any] = orjson.loads(answer[answer.find("{") : answer.rfind("}") + 1])
    except orjson.JSONDecodeError:
        message = f"The answer is not a JSON object: {one_line(text)!r}."
        raise UnusableAnswer(message, cost_usd) from None
    return data


class AnthropicModel:
    """A `Model` that answers through structured output."""

    def __init__(self, credential: Credential, name: str | None = None) -> None:
        import anthropic

        self.name = model_id(name)
        self._profile = profile_of(self.name)
        settings = client_settings(credential, timeout_s=TIMEOUT_S)
        self._client = anthropic.Anthropic(**settings, max_retries=RETRIES)

    def ask(self, question: Question) -> Answer:
        message = self._send(question)
        try:
            usage = usage_of(message)
            text = "".join(block.text for block in message.content if block.type == "text")
        except (AttributeError, TypeError, ValueError):
            # The library hands over whatever came with a 200, such as a proxy's sign-in page.
            raise NotTheApi from None
        cost = cost_of(self.name, usage)
        if message.stop_reason in ("refusal", "max_tokens", "model_context_window_exceeded"):
            raise UnusableAnswer(f"The model stopped early: {message.stop_reason}.", cost)
        return Answer(json_object_in(text, cost), usage, cost)

    def _send(self, question: Question) -> "Message":
        import anthropic

        content = [content_block(part) for part in question.parts if part]
        # This moves what structured output does not take, such as bounds, into descriptions.
        schema = anthropic.transform_schema(question.schema)
        profile = self._profile
        output: Any = {"format": {"type": "json_schema", "schema": schema}}
        try:
            return self._client.messages.create(
                model=self.name,
                max_tokens=MAX_TOKENS,
                system=question.system,
                messages=[{"role": "user", "content": content}],
                thinking={"type": "adaptive"} if profile.thinks else anthropic.omit,
                output_config=output | ({"effort": profile.effort} if profile.effort else {}),
            )
        except (anthropic.AnthropicError, ValueError) as error:
            # A gateway may serve an older model under a name of its own.
            is_refused = isinstance(error, anthropic.BadRequestError) and profile.effort
            if is_refused and re.search("effort|thinking", str(error)):
                self._profile = profile._replace(effort=None, thinks=False)
                return self._send(question)
            raise trial_error(error) from error
