"""An OpenAI-compatible endpoint: its address, its key and what its errors mean."""

import base64
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from runner.auth.credential import fits_a_header
from runner.auth.endpoint import is_http_url
from runner.auth.network import client_options
from runner.errors import CredentialError, FailureKind, TrialError, UsageError
from runner.llm.api_errors import status_error, unreachable
from runner.llm.model import Image
from runner.text import one_line, printable

if TYPE_CHECKING:
    import httpx2

DEFAULT_BASE_URL = "https://api.openai.com/v1"
CHECK_URL = "Check OPENAI_BASE_URL, which mostly ends in /v1."


@dataclass(frozen=True)
class OpenAiEndpoint:
    url: str
    key: str = field(repr=False)
    """Empty for a local server that needs none."""

    @classmethod
    def from_environment(cls) -> Self:
        """Read OPENAI_BASE_URL and OPENAI_API_KEY, at least one of which must be set."""
        url = os.environ.get("OPENAI_BASE_URL", "").strip()
        key = os.environ.get("OPENAI_API_KEY", "").strip()
        if url and not is_http_url(url):
            # The value is not quoted, as it may hold a password.
            fix = "Give one such as http://localhost:11434/v1, or unset it."
            raise UsageError("OPENAI_BASE_URL is not an http:// or https:// address.", fix=fix)
        if not url and not key:
            raise CredentialError(
                "The provider openai has no key and no address.",
                fix="Set OPENAI_API_KEY, or for a local server such as Ollama set "
                "OPENAI_BASE_URL=http://localhost:11434/v1.",
            )
        if key and not fits_a_header(key):
            raise CredentialError(
                "OPENAI_API_KEY holds a space or a character that no key has.", fix="Copy it again."
            )
        return cls(url or DEFAULT_BASE_URL, key)

    @property
    def label(self) -> str:
        """The kind of credential, never its value."""
        return "an API key from OPENAI_API_KEY" if self.key else "OPENAI_BASE_URL, with no key"

    def client_settings(self) -> dict[str, Any]:
        """Keyword arguments for an httpx2 client, sync or async."""
        headers = {"authorization": f"Bearer {self.key}"} if self.key else {}
        return {"base_url": self.url, "headers": headers, **client_options(self.url)}


def data_url(image: Image) -> str:
    return f"data:{image.media_type};base64,{base64.b64encode(image.data).decode()}"


def connection_error(error: Exception) -> TrialError:
    cause = one_line(str(error) or type(error).__name__, 200).rstrip(".")
    return unreachable(cause, fix=CHECK_URL)


def response_error(response: "httpx2.Response") -> TrialError:
    """What a response with an error status means for a trial."""
    try:
        body = response.json()
    except ValueError:
        body = None
    match body:
        case (
            {"error": {"message": str(message)}}
            | [{"error": {"message": str(message)}}]  # Gemini wraps its error in a list.
            | {"error": str(message)}
            | {"message": str(message)}
        ):
            pass
        case _:
            message = response.text
    error = status_error(response.status_code, printable(message))
    if response.status_code == 401:
        return CredentialError(error.message, fix="Set OPENAI_API_KEY to a valid key.")
    if "insufficient_quota" in response.text:
        return TrialError(FailureKind.USAGE_LIMIT, error.message)
    fix = f"Check the model's name. {CHECK_URL}" if response.status_code == 404 else ""
    return TrialError(error.kind, error.message, fix=fix, lasting=error.lasting)
