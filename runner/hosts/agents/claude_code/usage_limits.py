"""Noticing that a subscription is near its limit, or has begun to use paid extra usage."""

from dataclasses import dataclass, field

from runner.hosts.agents.claude_code.failures import format_time
from runner.hosts.base import RunContext
from runner.hosts.lenient_json import Json, mapping, number, text
from runner.hosts.sandboxed.options import StopAt
from runner.results.run import Stop
from runner.trace import Note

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
