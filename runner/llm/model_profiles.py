"""Each Claude model's window, and the settings with which evalrun asks it its own questions.

The API and Claude Code have different defaults, so both are told these outright.
"""

import re
from typing import Literal, NamedTuple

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
    return next((profile for pattern, profile in _PROFILES if re.search(pattern, model)), _UNKNOWN)
