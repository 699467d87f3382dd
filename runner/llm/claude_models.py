"""Each Claude model's list price and context window, as the pinned Claude Code has them."""

import re
from typing import Literal, NamedTuple

from runner.trace import Usage

CACHE_WRITE = 1.25
"""Times the price of input, for the five-minute cache."""


class Price(NamedTuple):
    """In dollars for a million tokens."""

    input: float
    output: float
    cache_read: float


PRICES = {
    "claude-haiku-4-5": Price(1, 5, 0.10),
    "claude-haiku-5-5": Price(0.10, 0.50, 0.01),
    "claude-sonnet-4-5": Price(3, 15, 0.30),
    "claude-sonnet-4-6": Price(3, 15, 0.30),
    "claude-sonnet-5": Price(2, 10, 0.20),
    "claude-sonnet-5-5": Price(2, 10, 0.10),
    "claude-opus-4-5": Price(5, 25, 0.50),
    "claude-opus-4-6": Price(5, 25, 0.50),
    "claude-opus-4-7": Price(5, 25, 0.50),
    "claude-opus-4-8": Price(5, 25, 0.50),
    "claude-opus-5": Price(5, 25, 0.50),
    "claude-opus-5-5": Price(4, 20, 0.20),
    "claude-fable-5": Price(10, 50, 1.00),
    "claude-fable-5-1": Price(10, 50, 0.25),
    "claude-fable-5-2": Price(8, 40, 0.20),
}
LONG_PROMPT = 100_000
LONG_PROMPT_PRICES = {"claude-haiku-5-5": Price(0.50, 2.50, 0.05)}
"""For the whole of a request whose prompt, cached or not, has more than LONG_PROMPT tokens."""


def cost_of(model: str, usage: Usage) -> float | None:
    """The cost of one request. None for a model that is not listed: a guess would pass for fact."""
    name = re.sub(r"-\d{8}$", "", model)
    if (price := PRICES.get(name)) is None:
        return None
    if usage.input_tokens + usage.cache_creation_tokens + usage.cache_read_tokens > LONG_PROMPT:
        price = LONG_PROMPT_PRICES.get(name, price)
    return (
        (usage.input_tokens + usage.cache_creation_tokens * CACHE_WRITE) * price.input
        + usage.cache_read_tokens * price.cache_read
        + usage.output_tokens * price.output
    ) / 1e6


MAX_TOKENS = 16_000


class ModelProfile(NamedTuple):
    context_tokens: int
    effort: Literal["medium"] | None
    thinks: bool
    """Whether it has adaptive thinking. An older model is asked with thinking off."""


# The windows are those that the pinned Claude Code assumes.
_PROFILES = (
    (
        r"claude-3|haiku-4|sonnet-4(?!-6)|opus-4(?!-[5-9])",
        ModelProfile(200_000, None, thinks=False),
    ),
    (r"opus-4-5", ModelProfile(200_000, "medium", thinks=False)),
    (r"(sonnet|opus)-4-6", ModelProfile(200_000, "medium", thinks=True)),
    (r"(haiku|sonnet|opus|fable|mythos)-\d", ModelProfile(1_000_000, "medium", thinks=True)),
)
_UNKNOWN = ModelProfile(200_000, "medium", thinks=True)


def profile_of(model: str) -> ModelProfile:
    """The API and Claude Code have different defaults, so both are told these settings."""
    return next((profile for pattern, profile in _PROFILES if re.search(pattern, model)), _UNKNOWN)
