"""The flags of the commands that run the tool loop."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from runner.cli.options import GRADING, flag, share

LOOP = "Tool loop"


class AgentPattern(StrEnum):
    SINGLE = "single"
    ORCHESTRATOR = "orchestrator"
    ORCHESTRATOR_EXECUTOR = "orchestrator-executor"
    """The same pattern, as metadata.json names it."""


class Provider(StrEnum):
    ANTHROPIC = "anthropic"
    OPENAI = "openai"
    OPENAI_RESPONSES = "openai-responses"


@dataclass(frozen=True)
class LoopFlags:
    agent: Annotated[
        list[AgentPattern] | None, flag(LOOP, "The pattern. Default: single. Repeat it to compare.")
    ] = None
    provider: Annotated[
        Provider | None,
        flag(LOOP, "Whose API. openai is any compatible one, at OPENAI_BASE_URL."),
    ] = None
    executor_model: Annotated[
        str | None, flag(LOOP, "The executors' model. Default: the orchestrator's.")
    ] = None
    executor_provider: Annotated[
        Provider | None, flag(LOOP, "The executors' API. Default: the orchestrator's.")
    ] = None
    executor_max_turns: Annotated[
        int, flag(LOOP, "An executor's limit for one instruction.", min=1, metavar="N")
    ] = 15
    images: Annotated[bool, flag(LOOP, "Show the model the images that tools return.")] = True
    context_tokens: Annotated[
        int | None,
        flag(
            LOOP,
            "The context window. Default: 200000 on anthropic, else learnt.",
            min=1000,
            metavar="N",
        ),
    ] = None
    max_tokens: Annotated[
        int,
        flag(LOOP, "The most that the model may think and write in a turn.", min=1, metavar="N"),
    ] = 16_000
    verbatim: Annotated[
        bool,
        flag(LOOP, "Offer every tool and show results whole, unlike Claude Code.", "--verbatim"),
    ] = False
    plain_cases: Annotated[
        bool, flag(LOOP, "mcp, browser: also run cases that name no server or page.")
    ] = True
    pass_score: Annotated[
        float | None,
        flag(GRADING, "The score at which a trial passes.", metavar="0..1", callback=share),
    ] = None

    def for_request(self) -> dict[str, Any]:
        """Keywords for `make_request`."""
        agents = (agent.removesuffix("-executor") for agent in self.agent or ())
        return {"agents": tuple(dict.fromkeys(agents)), "pass_score": self.pass_score}

    def for_host(self) -> dict[str, Any]:
        """Keywords for a subclass of `LoopOptions`."""
        return {
            "provider": self.provider and self.provider.value,
            "executor_model": self.executor_model,
            "executor_provider": self.executor_provider and self.executor_provider.value,
            "executor_max_turns": self.executor_max_turns,
            "images": self.images,
            "context_tokens": self.context_tokens,
            "max_tokens": self.max_tokens,
            "verbatim": self.verbatim,
            "plain_cases": self.plain_cases,
        }
