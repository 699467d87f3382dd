"""An agent of a user's own, which speaks the protocol through its library and calls no model.

It reads the skill that the prompt names, asks leave to run a command, and says what it was given.
"""

import asyncio
import os
from pathlib import Path

import acp
from acp import schema


class SmallAgent:
    def on_connect(self, conn):
        self.client = conn

    async def initialize(self, protocol_version, **_):
        about = schema.Implementation(name="small", version="1.2")
        return acp.InitializeResponse(protocol_version=protocol_version, agent_info=about)

    async def new_session(self, cwd, **_):
        return acp.NewSessionResponse(session_id="only")

    async def prompt(self, session_id, prompt, **_):
        words = prompt[0].text.split()
        if "crash" in words:
            os.write(2, b"it fell over")
            os._exit(7)
        if "hang" in words:
            await asyncio.sleep(300)
        for file in Path("my-skills").glob("*/SKILL.md"):
            if file.parent.name in words:
                path = {"path": str(file.absolute())}
                call = schema.ToolCallStart(
                    tool_call_id="read", title="Read", kind="read", raw_input=path
                )
                await self.tell(call)
                await self.tell(schema.ToolCallProgress(tool_call_id="read", status="completed"))
        said = f"done, {await self.touch()}, {os.environ.get('GIVEN')}, {os.environ.get('KEPT')}"
        await self.tell(schema.AgentMessageChunk(content=schema.TextContentBlock(text=said)))
        return acp.PromptResponse(stop_reason="refusal" if "refuse" in words else "end_turn")

    async def tell(self, update):
        await self.client.session_update(session_id="only", update=update)

    async def touch(self):
        call = schema.ToolCallUpdate(
            tool_call_id="run", kind="execute", raw_input={"command": "touch made"}
        )
        options = [
            schema.PermissionOption(option_id=kind, name=kind, kind=kind)
            for kind in ("allow_always", "allow_once", "reject_once")
        ]
        answer = await self.client.request_permission(
            session_id="only", tool_call=call, options=options
        )
        if answer.outcome.option_id == "allow_once":
            Path("made").touch()
        await self.tell(schema.ToolCallProgress(tool_call_id="run", status="completed"))
        return answer.outcome.option_id


asyncio.run(acp.run_agent(SmallAgent()))
