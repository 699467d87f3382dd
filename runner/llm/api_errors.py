"""Turns a model API's errors into trial errors. Some causes show only in an error's words."""

import math
import re
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

from runner.errors import CredentialError, FailureKind, TrialError
from runner.text import one_line

_KINDS = {
    402: FailureKind.USAGE_LIMIT,
    429: FailureKind.RATE_LIMITED,
    503: FailureKind.OVERLOADED,
    529: FailureKind.OVERLOADED,
}
_OUT_OF_FUNDS = re.compile(r"credit balance|usage limit|spend_limit_reached", re.I)
_UNTRUSTED = re.compile(r"certificate.verify.failed|(not|n't) trust|_CERT\b|\bCERT_", re.I)


class UnusableAnswer(TrialError):
    """The model answered, so there is a cost, but not in the form that was asked for."""

    def __init__(self, message: str, cost_usd: float | None) -> None:
        super().__init__(FailureKind.PARSE_FAILURE, message)
        self.cost_usd = cost_usd


class NotTheApi(TrialError):
    def __init__(self) -> None:
        message = "What answered is not the Messages API."
        super().__init__(FailureKind.API_ERROR, message, fix="Check ANTHROPIC_BASE_URL.")


def seconds_to_wait(retry_after: str) -> float | None:
    """Parse a `retry-after` header, which holds seconds or a date."""
    with suppress(ValueError):
        seconds = float(retry_after)
        return max(seconds, 0) if math.isfinite(seconds) else None
    with suppress(ValueError, OverflowError):
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0)
    return None


def is_out_of_funds(message: str, code: str = "") -> bool:
    """Whether an error is a spending limit. These come as 429 or 400, so only the text tells."""
    return bool(_OUT_OF_FUNDS.search(f"{message} {code}"))


def is_untrusted_certificate(message: str) -> bool:
    return "cert" in message.lower() and bool(_UNTRUSTED.search(message))


def status_error(status: int, message: str, code: str = "") -> TrialError:
    """Convert an API's HTTP status, message and error code into a TrialError."""
    text = f"The API answered {status}: {one_line(message, 300).rstrip('.')}."
    if status == 401:
        return CredentialError(text, fix="Check the key, or save another with `evalrun login`.")
    if is_out_of_funds(message, code):
        return TrialError(FailureKind.USAGE_LIMIT, text)
    fix = "Check the model's name and ANTHROPIC_BASE_URL." if status == 404 else ""
    return TrialError(
        _KINDS.get(status, FailureKind.API_ERROR), text, fix=fix, lasting=status == 404
    )


def unreachable(cause: str, *, fix: str) -> TrialError:
    if untrusted := is_untrusted_certificate(cause):
        fix = "Name your company's CA in NODE_EXTRA_CA_CERTS, as a PEM file."
    message = f"The API cannot be reached: {cause}."
    return TrialError(FailureKind.API_ERROR, message, fix=fix, lasting=untrusted)


def trial_error(error: Exception) -> TrialError:
    """Convert an exception of the `anthropic` library into a TrialError."""
    import anthropic

    if isinstance(error, anthropic.APIStatusError):
        match error.body:
            case {"error": {"type": "overloaded_error", "message": str(message)}}:
                # In the middle of a stream it comes under the status 200.
                return status_error(529, message)
            case {"error": {"message": str(message), "details": {"error_code": str(code)}}}:
                return status_error(error.status_code, message, code)
            case {"error": {"message": str(message)}}:
                return status_error(error.status_code, message)
        return status_error(error.status_code, error.message)
    if isinstance(error, anthropic.APITimeoutError):
        return TrialError(FailureKind.TIMEOUT, "The API did not answer in time.")
    cause = one_line(str(error.__cause__ or error), 200).rstrip(".")
    if isinstance(error, anthropic.APIConnectionError):
        return unreachable(cause, fix="Check the network and ANTHROPIC_BASE_URL.")
    return TrialError(FailureKind.API_ERROR, f"The API's answer cannot be read: {cause}.")


_TOO_LONG = re.compile(
    r"context[ _](length|window|size|limit)|(prompt|input) is too long|request[ _]too[ _]large"
    r"|exceeds the maximum number of tokens|answered 413",
    re.IGNORECASE,
)
_ABOUT_IMAGES = re.compile(r"image|multi-?modal|vision|content must be a string", re.IGNORECASE)
_CONNECTION_ADVICE = {
    "certificate|SSL|TLS": "Name your company's CA in NODE_EXTRA_CA_CERTS, as a PEM file.",
    r"\b404\b|selected model": "Try another --model, and check ANTHROPIC_BASE_URL.",
    r"\b407\b": "The proxy wants a login: put it in HTTPS_PROXY, as http://USER:PASSWORD@HOST:PORT.",
    "(?i)connect|reach|in time|no result within": "Check the network, HTTPS_PROXY and "
    "ANTHROPIC_BASE_URL.",
}


def is_too_long(message: str) -> bool:
    return bool(_TOO_LONG.search(message))


def is_about_images(message: str) -> bool:
    return bool(_ABOUT_IMAGES.search(message))


def connection_advice(message: str) -> str | None:
    """What to check, for a failed request's message from a client library or an agent CLI."""
    return next((fix for sign, fix in _CONNECTION_ADVICE.items() if re.search(sign, message)), None)
