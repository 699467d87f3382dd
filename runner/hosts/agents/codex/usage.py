"""Reads a trial's model, tokens and cost from Codex's session files.

Its stream has no model, and no tokens for a turn that failed or was stopped.
"""

from typing import NamedTuple

from runner.hosts.lenient_json import Json, count, mapping, parse_line, text
from runner.llm.claude_models import CACHE_WRITE, Price
from runner.sandbox.base import Sandbox
from runner.trace import Usage

# List prices as LiteLLM 1.114 records them.
PRICES = {
    "gpt-5.2-codex": Price(1.75, 14, 0.175),
    "gpt-5.3-codex": Price(1.75, 14, 0.175),
    "gpt-5.4": Price(2.5, 15, 0.25),
    "gpt-5.4-mini": Price(0.75, 4.5, 0.075),
    "gpt-5.5": Price(5, 30, 0.5),
    "gpt-5.6-luna": Price(0.2, 1.2, 0.02),
    "gpt-5.6-terra": Price(2, 12, 0.2),
    "gpt-5.6-sol": Price(5, 30, 0.5),
    "gpt-6-luna": Price(0.1, 0.5, 0.01),
    "gpt-6-sol": Price(2, 10, 0.2),
    "gpt-6-astra": Price(10, 50, 1),
    "gpt-6.1-terra": Price(1, 5, 0.05),
    "gpt-6.1-sol": Price(2, 10, 0.1),
    "gpt-6.2-sol": Price(2, 10, 0.1),
    "gpt-6.2-astra": Price(8, 40, 0.4),
}
_LONG_PROMPT = 272_000
"""A longer request has other prices, so its cost is left unknown."""
_READ = r'''grep -rhE '"type":"(session_meta|turn_context|token_usage_record)"' "$0"'''


class SessionRecord(NamedTuple):
    version: str | None
    model: str | None
    requests: list[Usage]

    @property
    def cost_usd(self) -> float | None:
        price = PRICES.get(self.model or "")
        if not price or any(it.total - it.output_tokens > _LONG_PROMPT for it in self.requests):
            return None
        used = sum(self.requests, Usage())
        return (
            (used.input_tokens + used.cache_creation_tokens * CACHE_WRITE) * price.input
            + used.cache_read_tokens * price.cache_read
            + used.output_tokens * price.output
        ) / 1e6


def read_session(sandbox: Sandbox) -> SessionRecord:
    output = sandbox.call(["sh", "-c", _READ, f"{sandbox.home}/.codex/sessions"], 60).stdout
    records: dict[str, list[Json]] = {}
    for line in filter(None, map(parse_line, output.encode().splitlines())):
        records.setdefault(text(line.get("type")), []).append(mapping(line.get("payload")))
    by_response = {it.get("response_id"): it for it in records.get("token_usage_record", ())}
    return SessionRecord(
        text(records.get("session_meta", [{}])[0].get("cli_version")) or None,
        text(records.get("turn_context", [{}])[-1].get("model")) or None,
        [_usage(mapping(record.get("usage"))) for record in by_response.values()],
    )


def _usage(counts: Json) -> Usage:
    """OpenAI's `input_tokens` takes in those that were read from the cache or written to it."""
    read, written = (
        count(counts.get("cached_input_tokens")),
        count(counts.get("cache_write_input_tokens")),
    )
    return Usage(
        input_tokens=count(counts.get("input_tokens")) - read - written,
        output_tokens=count(counts.get("output_tokens")),
        cache_read_tokens=read,
        cache_creation_tokens=written,
    )
