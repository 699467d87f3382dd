"""Runs a case as a single agent, as an orchestrator with executors, or as a direct tool call."""

import json
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from datetime import date

import anyio

from runner.errors import FailureKind, TrialError
from runner.hosts.tool_loop.agent import LoopAgent, call_tool, list_tools
from runner.hosts.tool_loop.capture import Capture
from runner.hosts.tool_loop.conversation import (
    Message,
    ModelReply,
    ToolMessage,
    ToolRequest,
    UserMessage,
    without_base64,
)
from runner.hosts.tool_loop.model_client import ModelClient, Models
from runner.hosts.tool_loop.tool_schemas import api_name
from runner.suite.model import PastTurn
from runner.surfaces.base import Result, Surface, Tool
from runner.surfaces.validation import argument_error
from runner.text import counted, one_line
from runner.trace import Delegation, DelegationResult
from runner.trial import Trial

MAX_SURFACES = 8

DELEGATE = Tool(
    "delegate",
    "Give an executor one instruction, and get its report. Several calls in one turn run in "
    "parallel, so put only independent work together.",
    {
        "type": "object",
        "properties": {
            "instruction": {
                "type": "string",
                "pattern": r"\S",
                "description": "A goal, with every fact that it needs, and what to report back.",
            },
            "executor_id": {
                "type": "string",
                "description": "An earlier executor's id, to go on with what it remembers. "
                "Leave it out for a new executor.",
            },
            "max_steps": {"type": "integer", "minimum": 1, "description": "A limit on its turns."},
        },
        "required": ["instruction"],
    },
)
_REASON = {"type": "object", "properties": {"reason": {"type": "string"}}, "required": ["reason"]}
REPORT_FAILURE = Tool(
    "report_failure", "Stop, and tell the user why the task cannot be done.", _REASON
)
REPORT_BLOCKED = Tool(
    "report_blocked",
    "Stop, and tell the orchestrator why the instruction cannot be carried out.",
    _REASON,
)
_SUMMARISED_STEPS = 10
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


@dataclass
class Executor(LoopAgent):
    """An agent that follows the orchestrator's instructions and reports back."""

    steps: list[str] = field(default_factory=list)
    """A line for each call that it made on the surface for its latest instruction."""

    async def follow(self, instruction: str, max_turns: int) -> DelegationResult:
        self.steps = []
        self.messages.append(UserMessage(instruction))
        ending = await self.run(max_turns)
        return DelegationResult(
            executor_id=self.id,
            summary=ending.text if ending.text.strip() else self._what_it_did(),
            status=ending.status,
            steps_used=len(self.steps),
            current_url=self.surface.url,
        )

    async def offer(self, reserved: Sequence[Tool] = ()) -> list[Tool]:
        return await super().offer([REPORT_BLOCKED])

    async def use(self, call: ToolRequest) -> Result:
        if self.gave_up is not None:
            return Result.error("Not carried out, as you had reported that you are blocked.")
        if call.name == REPORT_BLOCKED.name:
            return _give_up(self, call)
        result = await super().use(call)
        arguments = one_line(json.dumps(call.arguments, ensure_ascii=False), 200)
        outcome = "failed" if result.is_error else "returned"
        text = one_line(without_base64(result.text_for_model), 300)
        self.steps.append(f"{call.name}({arguments}) {outcome}: {text}")
        return result

    def _what_it_did(self) -> str:
        opening = f"It gave no report, and made {counted(len(self.steps), 'call')}."
        latest = self.steps[-_SUMMARISED_STEPS:]
        return "\n- ".join([f"{opening} The latest:", *latest]) if latest else opening


@dataclass(kw_only=True)
class Orchestrator(LoopAgent):
    """An agent whose only tools are `delegate` and `report_failure`."""

    executor_model: ModelClient
    executor_system: str
    executor_max_turns: int
    forks: AsyncExitStack
    """Closes the surfaces that are opened for parallel executors."""
    _executors: dict[str, Executor] = field(default_factory=dict)
    _forked: list[Surface] = field(default_factory=list)

    async def offer(self, reserved: Sequence[Tool] = ()) -> list[Tool]:
        tools = await self.usable_tools(self.executor_model)
        lines = [f"- {tool.name}: {one_line(tool.description, 200)}" for tool in tools]
        described = "\n".join([DELEGATE.description, "An executor now has these tools:", *lines])
        return [Tool(DELEGATE.name, described, DELEGATE.schema), REPORT_FAILURE]

    async def carry_out(self, calls: Sequence[ToolRequest]) -> list[Result]:
        """Run delegations: in parallel across surfaces, and in order on each surface."""
        results: dict[int, Result] = {}
        queues: dict[Surface, list[tuple[int, Executor]]] = {}
        claimed = [known.surface for call in calls if (known := self._named(call))]
        for number, call in enumerate(calls):
            if call.name == REPORT_FAILURE.name:
                results[number] = _give_up(self, call)
            elif fault := call.fault or _fault_in(call):
                self.capture.warned("agent_execution", f"A delegation was refused. {fault}")
                results[number] = Result.error(fault)
            else:
                executor = await self._executor(call, queues, claimed)
                queues.setdefault(executor.surface, []).append((number, executor))

        async def run_queue(queue: list[tuple[int, Executor]]) -> None:
            for number, executor in queue:
                results[number] = await self._instruct(executor, calls[number])

        async with anyio.create_task_group() as tasks:
            for queue in queues.values():
                tasks.start_soon(run_queue, queue)
        return [results[number] for number in range(len(calls))]

    def _named(self, call: ToolRequest) -> Executor | None:
        return self._executors.get(str(call.arguments.get("executor_id")))

    async def _executor(
        self,
        call: ToolRequest,
        queues: dict[Surface, list[tuple[int, Executor]]],
        claimed: list[Surface],
    ) -> Executor:
        if executor := self._named(call):
            # Two that followed each other on one surface may now be asked to work at once.
            if any(other is not executor for _, other in queues.get(executor.surface, ())):
                executor.surface = await self._fork(executor.surface)
            return executor
        is_taken = self.surface in queues or self.surface in claimed
        surface = await self._fork(self.surface) if is_taken else self.surface
        name = one_line(call.arguments.get("executor_id", ""), 60) or self._new_id()
        executor = Executor(self.executor_model, self.executor_system, surface, self.capture, name)
        return self._executors.setdefault(name, executor)

    def _new_id(self) -> str:
        names = (f"executor-{number}" for number in range(1, len(self._executors) + 2))
        return next(name for name in names if name not in self._executors)

    async def _fork(self, surface: Surface) -> Surface:
        if len(self._forked) + 1 >= MAX_SURFACES or (opening := surface.fork()) is None:
            return surface
        self._forked.append(await self.forks.enter_async_context(opening))
        return self._forked[-1]

    async def _instruct(self, executor: Executor, call: ToolRequest) -> Result:
        instruction, most = call.arguments["instruction"], self.executor_max_turns
        limit = min(int(call.arguments.get("max_steps", most)), most)
        self.capture.delegated(
            Delegation(executor_id=executor.id, instruction=instruction, max_steps=limit)
        )
        report = await executor.follow(instruction, limit)
        self.capture.delegated(report)
        told = report.model_dump(exclude={"type", "timestamp"}, exclude_none=True, by_alias=False)
        return Result(json.dumps(told, ensure_ascii=False))


def _give_up(agent: LoopAgent, call: ToolRequest) -> Result:
    agent.gave_up = str(call.arguments.get("reason") or "No reason was given.")
    return Result("Reported.")


def _fault_in(call: ToolRequest) -> str | None:
    if call.name != DELEGATE.name:
        return f"There is no tool called {call.name}. Use {DELEGATE.name}."
    return argument_error(DELEGATE, call.arguments)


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
