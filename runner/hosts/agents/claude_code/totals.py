"""Tokens, cost and turns, each counted once."""

from runner.hosts.lenient_json import Json, count, mapping, number, text
from runner.trace import Usage

_API_NAMES = (
    *("input_tokens", "output_tokens"),
    *("cache_read_input_tokens", "cache_creation_input_tokens"),
)
_MODEL_NAMES = ("inputTokens", "outputTokens", "cacheReadInputTokens", "cacheCreationInputTokens")


def _usage(counts: Json, keys: tuple[str, ...]) -> Usage:
    values = (count(counts.get(key)) for key in keys)
    return Usage(**dict(zip(Usage.model_fields, values, strict=True)))


class UsageTotals:
    def __init__(self) -> None:
        self.cost_usd: float | None = None
        self._by_message: dict[str, Usage] = {}
        self._main_messages: set[str] = set()
        self._by_result: list[Usage] = []
        self._by_model: list[Usage] = []
        self._reported_turns = 0

    def add_message(self, message: Json, *, main: bool) -> None:
        """Record a message's usage once, though the event for each of its blocks repeats it."""
        key = text(message.get("id")) or f"#{len(self._main_messages)}.{len(self._by_message)}"
        if main:
            self._main_messages.add(key)
        if usage := mapping(message.get("usage")):
            self._by_message[key] = _usage(usage, _API_NAMES)

    def add_result(self, result: Json) -> None:
        """Record a result. Cost and `modelUsage` span all turns and subagents; `usage` does not."""
        if (cost := number(result.get("total_cost_usd"))) is not None:
            self.cost_usd = cost
        if models := mapping(result.get("modelUsage")):
            self._by_model = [_usage(mapping(used), _MODEL_NAMES) for used in models.values()]
        if usage := mapping(result.get("usage")):
            self._by_result.append(_usage(usage, _API_NAMES))
        self._reported_turns += count(result.get("num_turns"))

    @property
    def usage(self) -> Usage | None:
        parts = self._by_model or self._by_result or list(self._by_message.values())
        return sum(parts, Usage()) if parts else None

    @property
    def turns(self) -> int:
        """The model's answers. `num_turns` also counts a skill's body and each parallel result."""
        return len(self._main_messages) or self._reported_turns
