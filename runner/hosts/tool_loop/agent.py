"""The loop: ask the model, carry out its calls, and ask again."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from runner.errors import FailureKind, TrialError
from runner.hosts.tool_loop.capture import Capture
from runner.hosts.tool_loop.conversation import (
    Message,
    ModelReply,
    Prompt,
    ToolMessage,
    ToolRequest,
    well_formed,
    without_base64,
)
from runner.hosts.tool_loop.model_client import ModelClient
from runner.hosts.tool_loop.tool_schemas import by_api_name, offered
from runner.surfaces.base import Result, Surface, Tool

Status = Literal["done", "blocked", "max_steps"]
_CUT_OFF = "This call was cut off at the limit on output, and was not carried out."


@dataclass(frozen=True)
class Ending:
    """How a run of the loop ended, with the model's last text."""

    status: Status
    text: str
    turns: int


@dataclass
class LoopAgent:
    """An agent that calls a surface's tools. Subclasses override `offer` and `carry_out`."""

    model: ModelClient
    system: str
    surface: Surface
    capture: Capture
    id: str | None = None
    messages: list[Message] = field(default_factory=list)
    gave_up: str | None = None
    """A subclass sets this to a reason to end the loop as `blocked`."""
    _tools: dict[str, Tool] = field(default_factory=dict)
    _withheld: dict[str, str] = field(default_factory=dict)
    """Why each tool that is not offered was left out, by name."""

    async def run(self, max_turns: int) -> Ending:
        """Continue from `messages` until the model replies without a tool call."""
        last_text, self.gave_up = "", None
        for turn in range(1, max_turns + 1):
            reply = await self._ask()
            last_text = reply.text or last_text
            if not reply.calls:
                return Ending("done", reply.text, turn)
            results = await self.carry_out(reply.calls)
            self.messages += map(_tool_message, reply.calls, results)
            if self.gave_up is not None:
                return Ending("blocked", self.gave_up, turn)
        return Ending("max_steps", last_text, max_turns)

    async def offer(self, reserved: Sequence[Tool] = ()) -> list[Tool]:
        tools = await self.usable_tools(self.model)
        self._tools = by_api_name(tools, [tool.name for tool in reserved])
        return [*(offered(name, tool) for name, tool in self._tools.items()), *reserved]

    async def usable_tools(self, model: ModelClient) -> list[Tool]:
        """Return the surface's tools, except those that the model's API would reject."""
        tools = await list_tools(self.surface, self.capture)
        self._withheld = {}
        for tool in tools:
            if reason := model.rejection_reason(tool):
                self._withheld[tool.name] = reason
                self.capture.withheld(tool, reason)
        if self._withheld and all(tool.name in self._withheld for tool in tools):
            message = f"The model's API would reject every tool.\n{self._withheld_lines()}"
            raise TrialError(FailureKind.NO_TOOLS, message, fix="Correct their schemas.")
        return [tool for tool in tools if tool.name not in self._withheld]

    def _withheld_lines(self) -> str:
        return "\n".join(f"- {name}: {reason}." for name, reason in self._withheld.items())

    async def carry_out(self, calls: Sequence[ToolRequest]) -> list[Result]:
        return [await self.use(call) for call in calls]

    async def use(self, call: ToolRequest) -> Result:
        # A name that was not offered may be of a tool that an earlier call of this turn brought.
        name = self._tools[call.name].name if call.name in self._tools else call.name
        if name in self._withheld:
            call = replace(call, fault=f"The tool {name} cannot be used: {self._withheld[name]}.")
        return await call_tool(self.surface, replace(call, name=name), self.capture, self.id)

    async def _ask(self) -> ModelReply:
        tools, system = tuple(await self.offer()), self.system
        if self._withheld:
            system += f"\n\nThese tools exist, but cannot be used:\n{self._withheld_lines()}"
        prompt = Prompt(system, tools, self.messages)
        self.capture.asking()
        reply = await self.model.reply(prompt, self.capture)
        self.capture.replied(reply, self.id)
        if reply.stop == "refusal":
            self.capture.warned("agent_execution", f"{self.model.name} refused to go on.")
            reply = replace(reply, calls=(), raw={})
        elif reply.stop:
            reply = self._cut_off(reply)
        self.messages.append(reply)
        return reply

    def _cut_off(self, reply: ModelReply) -> ModelReply:
        message = f"A reply of {self.model.name} was cut off at {self.model.max_tokens:,} tokens."
        if not reply.calls:
            raise TrialError(FailureKind.OUTPUT_FLOOD, message, fix="Raise --max-tokens.")
        self.capture.warned("agent_execution", message)
        return replace(reply, calls=(*reply.calls[:-1], replace(reply.calls[-1], fault=_CUT_OFF)))


def _tool_message(call: ToolRequest, result: Result) -> ToolMessage:
    text = result.text_for_model
    shown = without_base64(text) if result.for_model is None else text
    return ToolMessage(call.id, shown, result.images, result.is_error)


async def list_tools(surface: Surface, capture: Capture) -> list[Tool]:
    tools = [Tool(**well_formed(vars(tool))) for tool in await surface.tools()]
    capture.listed(tools)
    return tools


async def call_tool(
    surface: Surface, call: ToolRequest, capture: Capture, executor: str | None = None
) -> Result:
    call_id = capture.calling(call, executor)
    if call.fault:
        result = Result.undelivered(call.fault)
    else:
        result = await surface.call(call.name, call.arguments)
    result = replace(
        result,
        text=well_formed(result.text),
        structured=well_formed(result.structured),
        for_model=well_formed(result.for_model),
    )
    await capture.called(call_id, result, surface, executor)
    return result
