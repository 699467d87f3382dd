"""Runs a case with one of three patterns: a single agent, an orchestrator, or a direct call."""

from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from datetime import date

from runner.errors import FailureKind, TrialError
from runner.hosts.tool_loop.agent import LoopAgent, call_tool, list_tools
from runner.hosts.tool_loop.capture import Capture
from runner.hosts.tool_loop.conversation import (
    Message,
    ModelReply,
    ToolMessage,
    ToolRequest,
    UserMessage,
)
from runner.hosts.tool_loop.model_client import Models
from runner.hosts.tool_loop.orchestrator import Orchestrator
from runner.hosts.tool_loop.tool_schemas import api_name
from runner.suite.model import PastTurn
from runner.surfaces.base import Surface
from runner.text import counted
from runner.trial import Trial

MAX_TURNS = 30

SINGLE = (
    "Do what the user asks, with the tools that you are given where they help. Nobody can answer "
    "a question along the way. End with your answer, or with what stopped you."
)
ORCHESTRATOR = (
    "You are an orchestrator: you get the user's task done by delegating goals to executors, "
    "which have the tools. An executor knows only what you tell it. It reports done, blocked or "
    "max_steps; read its report, and then go on, try another way, or answer the user. If the task "
    "cannot be done, call report_failure. Nobody can answer a question along the way."
)
EXECUTOR = (
    "You are an executor: carry out the orchestrator's instruction with your tools, and do no "
    "more than it asks. End with a short report of what you did and found. If it cannot be done, "
    "call report_blocked."
)


async def perform(trial: Trial, surface: Surface, models: Models, capture: Capture) -> str:
    """Run the trial's case on the surface, and return the final answer."""
    if call := trial.case.call:
        capture.prompted(trial.case.prompt)
        await list_tools(surface, capture)
        request = ToolRequest("direct", call.tool, call.arguments)
        return (await call_tool(surface, request, capture)).text
    if trial.arm.agent != "orchestrator":
        system = _system(SINGLE, trial, surface.guidance)
        return await _converse(LoopAgent(models.main(trial), system, surface, capture), trial)
    async with AsyncExitStack() as forks:
        orchestrator = Orchestrator(
            models.main(trial),
            _system(ORCHESTRATOR, trial),
            surface,
            capture,
            executor_model=models.executor(trial),
            executor_system=_system(EXECUTOR, trial, surface.guidance),
            executor_max_turns=models.options.executor_max_turns,
            forks=forks,
        )
        return await _converse(orchestrator, trial)


def agent_config(trial: Trial, models: Models) -> dict[str, str | int]:
    if trial.case.call:
        return {"type": "direct"}
    main = models.main(trial)
    config: dict[str, str | int] = {
        "type": "single",
        "provider": main.provider,
        "model": main.name,
        "api": main.api.route(main.name),
        "max_turns": trial.case.max_turns or MAX_TURNS,
    }
    if trial.arm.agent == "orchestrator":
        executor = models.executor(trial)
        config |= {
            "type": "orchestrator-executor",
            "executor_provider": executor.provider,
            "executor_model": executor.name,
            "executor_max_turns": models.options.executor_max_turns,
        }
    return config


def _system(role: str, trial: Trial, guidance: str = "") -> str:
    today = f"Today is {date.today():%A, %Y-%m-%d}."
    return "\n\n".join(filter(None, (role, today, guidance, trial.case.append_system_prompt)))


async def _converse(agent: LoopAgent, trial: Trial) -> str:
    case = trial.case
    left = limit = case.max_turns or MAX_TURNS
    agent.messages += _past(case.before_prompt, "before")
    for number, prompt in enumerate((case.prompt, *case.followups)):
        agent.capture.prompted(prompt)
        agent.messages.append(UserMessage(prompt))
        if number == 0:
            agent.messages += _past(case.after_prompt, "after")
        if isinstance(agent.messages[-1], ModelReply):
            agent.messages.append(UserMessage("Go on."))  # A request must end with a user turn.
        ending = await agent.run(left)
        if ending.status == "max_steps":
            message = f"The agent had not finished after {counted(limit, 'turn')}."
            raise TrialError(FailureKind.MAX_TURNS, message)
        if ending.status == "blocked":
            agent.capture.failed(
                TrialError(FailureKind.GAVE_UP, f"The agent gave up: {ending.text}")
            )
            break
        left -= ending.turns
    return ending.text


def _past(turns: Sequence[PastTurn], label: str) -> Iterator[Message]:
    for number, turn in enumerate(turns):
        if turn.call:
            call = ToolRequest(f"{label}_{number}", api_name(turn.call.tool), turn.call.arguments)
            yield from (ModelReply(calls=(call,)), ToolMessage(call.id, turn.text))
        else:
            yield UserMessage(turn.text) if turn.role == "user" else ModelReply(turn.text)
