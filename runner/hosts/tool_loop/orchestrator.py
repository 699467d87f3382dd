"""The orchestrator-executor pattern: one agent delegates, and others call the tools."""

import json
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field

import anyio

from runner.hosts.tool_loop.agent import LoopAgent
from runner.hosts.tool_loop.conversation import ToolRequest, UserMessage
from runner.hosts.tool_loop.model_client import ModelClient
from runner.hosts.tool_loop.values import without_base64
from runner.surfaces.base import Result, Surface, Tool
from runner.surfaces.validation import argument_error
from runner.text import counted, one_line
from runner.trace import Delegation, DelegationResult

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
