"""Tells from the stream why Claude Code stopped, and when a subscription nears its limit."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime

from runner.errors import THROTTLED, FailureKind
from runner.hosts.base import RunContext
from runner.hosts.lenient_json import Json, count, mapping, names, number, text
from runner.hosts.sandboxed.options import StopAt
from runner.llm.api_errors import is_out_of_funds, is_untrusted_certificate
from runner.results.run import Stop
from runner.trace import Failure, Note

_BY_STATUS = {
    401: FailureKind.AUTH_FAILED,
    403: FailureKind.AUTH_FAILED,
    429: FailureKind.RATE_LIMITED,
    529: FailureKind.OVERLOADED,
}
_BY_ERROR = {
    "authentication_failed": FailureKind.AUTH_FAILED,
    "billing_error": FailureKind.USAGE_LIMIT,
    "rate_limit": FailureKind.RATE_LIMITED,
}
_BY_SUBTYPE = {
    "error_max_turns": FailureKind.MAX_TURNS,
    "error_max_budget_usd": FailureKind.COST_LIMIT,
}
_MAX_OWN_WAIT_S = 60


class FailureDetector:
    """Gathers the signs of failure, which are spread over several kinds of event."""

    def __init__(self) -> None:
        self.failure: Failure | None = None
        self.throttled = 0
        self.credential_rejected = False
        self._api_error = ""
        self._retry_after_s: float | None = None
        self.limit: Json = {}
        """What the API last said of the subscription's limits."""

    def add_retry(self, event: Json) -> None:
        status = count(event.get("error_status"))
        self.credential_rejected |= status == 401
        if status in (429, 529):
            self.throttled += 1
            self._retry_after_s = count(event.get("retry_delay_ms")) / 1000

    def add_rate_limit(self, event: Json) -> None:
        self.limit = mapping(event.get("rate_limit_info"))

    def add_api_error(self, event: Json) -> None:
        self._api_error = text(event.get("error"))

    def add_unasked(self, cause: str) -> None:
        """A prompt never reached the model, though Claude Code calls its result a success."""
        message = f"The model was never asked. {cause}".strip()[:2000]
        self.failure = self.failure or Failure(kind=FailureKind.MODEL_NOT_ASKED, message=message)

    def add_result(self, result: Json) -> None:
        """Record a result's failure. API errors have the subtype "success", with `is_error` set."""
        subtype = text(result.get("subtype"))
        if not (result.get("is_error") or subtype.startswith("error")):
            return
        if self.failure and self.failure.kind is not FailureKind.MAX_TURNS:
            return
        kind = _BY_SUBTYPE.get(subtype) or self._kind_of_error(result)
        message = text(result.get("result")) or " ".join(names(result.get("errors"))) or subtype
        if kind is FailureKind.USAGE_LIMIT and (resets := format_time(self.limit.get("resetsAt"))):
            message = f"The subscription's usage limit is reached. It resets at {resets}."
        status = count(result.get("api_error_status"))
        lasting = kind is FailureKind.API_ERROR and (
            status == 404 or is_untrusted_certificate(message)
        )
        self.failure = Failure(
            kind=kind,
            lasting=lasting,
            message=message[:2000],
            retry_after_s=self._retry_after_s,
            transient=kind in THROTTLED
            or (kind is FailureKind.API_ERROR and not 400 <= status < 500 and not lasting),
        )

    def _kind_of_error(self, result: Json) -> FailureKind:
        status = count(result.get("api_error_status"))
        used_up = status == 429 and self.limit.get("status") == "rejected"
        if used_up or result.get("api_error") == "usage_limit_reached":
            return FailureKind.USAGE_LIMIT
        message, code = text(result.get("result")), text(result.get("api_error_code"))
        if status and is_out_of_funds(message, code):
            return FailureKind.USAGE_LIMIT
        if result.get("stop_reason") == "refusal":
            return FailureKind.REFUSED
        if kind := _BY_STATUS.get(status) or _BY_ERROR.get(self._api_error):
            return kind
        from_api = status or self._api_error or result.get("terminal_reason") == "api_error"
        by_itself = text(result.get("subtype")).startswith("error") and not from_api
        return FailureKind.HOST_RUN_FAILED if by_itself else FailureKind.API_ERROR


def with_wait(failure: Failure, header_s: float | None, *, retries_itself: bool) -> Failure:
    """Set the retry delay. Claude Code gives up on a long `retry-after` without reporting it."""
    wait = failure.retry_after_s if header_s is None else header_s
    if wait is None and retries_itself:
        wait = _MAX_OWN_WAIT_S
    return failure.replace(retry_after_s=wait)


def without_gateway_advice(failure: Failure) -> Failure:
    """Remove Claude Code's advice to check the gateway, which is evalrun's and not the user's."""
    advice = r" ?If it persists, check your inference gateway \(127\.0\.0\.1:\d+\)\."
    return failure.replace(message=re.sub(advice, "", failure.message))


def format_time(seconds: object) -> str | None:
    value = number(seconds)
    if value is None or not 0 < value < 2**33:
        return None
    return f"{datetime.fromtimestamp(value, UTC).astimezone():%Y-%m-%d %H:%M %Z}"


NEAR = 0.9
"""The share of a limit from which it counts as near, also where the API does not warn of it."""


@dataclass
class UsageWatch:
    """Follows one trial's `rate_limit_event`s. Warns at once, and stops the run if asked to."""

    context: RunContext
    stop_at: StopAt
    notes: dict[str, Note] = field(default_factory=dict)

    def see(self, info: Json) -> None:
        paying = info.get("isUsingOverage") is True
        message = _extra_usage(info) if paying else _near_limit(info)
        if message is None or message in self.notes:
            return
        self.notes[message] = Note(source="subscription", message=message)
        self.context.warn(message)
        if self.stop_at == "near-limit" or (self.stop_at == "extra-usage" and paying):
            advice = "Resume once it has reset, or now with --stop-at never."
            self.context.stop(Stop(reason="usage_limit", message=f"{message} {advice}"))


def _extra_usage(info: Json) -> str:
    limit = _limit(text(info.get("rateLimitType")), info)
    return f"The subscription is using paid extra usage, as it has reached its {limit}."


def _near_limit(info: Json) -> str | None:
    """Return a warning if a limit is near. It has no percentage, so that a run warns only once."""
    near = [
        (name, window)
        for name, window in mapping(info.get("unifiedWindows")).items()
        if (number(mapping(window).get("utilization")) or 0) >= NEAR
    ]
    if info.get("status") == "allowed_warning":
        near.append((text(info.get("rateLimitType")), info))
    if not near or info.get("status") == "rejected":  # A used-up one is a failure of the trial.
        return None
    return f"The subscription is nearing its {_limit(*near[0])}."


def _limit(name: str, window: Json) -> str:
    resets = format_time(window.get("resetsAt"))
    limit = f"{name.replace('_', '-') or 'usage'} limit"
    return f"{limit}, which resets at {resets}" if resets else limit
