"""Getting a turn out of a model, through passing faults and within its limits."""

import random
import re
from dataclasses import dataclass

import anyio

from runner.errors import FailureKind, TrialError
from runner.hosts.tool_loop import context
from runner.hosts.tool_loop.conversation import ModelReply, Prompt
from runner.hosts.tool_loop.hooks import Hooks
from runner.hosts.tool_loop.offering import offered
from runner.hosts.tool_loop.options import LoopOptions
from runner.hosts.tool_loop.providers.base import ApiFault, ModelApi
from runner.llm.rejections import is_about_images, is_too_long
from runner.surfaces.base import Tool
from runner.text import counted

RETRIES = 4
FIRST_WAIT_S = 0.5
_LONGEST_WAIT_S = 60
_SAFE_MAX_TOKENS = 8192
"""For an older or smaller model, which refuses the default."""
_THROTTLED = (429, 529)
_ABOUT_OUTPUT = re.compile(r"max_(completion_|output_)?tokens|in the completion")
_TOOL_NUMBER = re.compile(r"\btools[.\[](\d+)")


@dataclass
class ModelClient:
    """One for each trial, so that what it learns of the API's limits affects no other."""

    api: ModelApi
    provider: str
    name: str
    options: LoopOptions

    def __post_init__(self) -> None:
        self.max_tokens = self.options.max_tokens
        self._sees_images = self.options.images
        window = self.options.context_tokens or self.api.context_tokens
        self._room = window and window - min(self.max_tokens, window // 4)

    def objection(self, tool: Tool) -> str | None:
        """Why the tool is not to be offered: the API would reject every request that has it."""
        if self.options.verbatim:
            return None
        return self.api.schema_fault(offered(tool.name, tool).schema)

    async def reply(self, prompt: Prompt, hooks: Hooks) -> ModelReply:
        context.keep_images(prompt, context.KEPT_IMAGES if self._sees_images else 0)
        self._prune(prompt, hooks)
        self._require_room(prompt)
        retries = 0
        while True:
            try:
                return await self.api.reply(self.name, prompt, self.max_tokens)
            except ApiFault as fault:
                if self._adapted(fault, prompt, hooks):
                    continue
                if fault.status in _THROTTLED:
                    hooks.throttled(fault.retry_after_s)
                wait = fault.retry_after_s
                if wait is None:
                    wait = FIRST_WAIT_S * 2**retries * random.uniform(0.75, 1)
                if retries == RETRIES or wait > _LONGEST_WAIT_S or not _may_pass(fault):
                    raise _naming_the_tool(fault.error, prompt) from fault
                retries += 1
                await anyio.sleep(wait)

    def _prune(self, prompt: Prompt, hooks: Hooks) -> bool:
        if pruned := self._room is not None and context.prune(prompt, self._room):
            hooks.warned("context", f"Tool results were cut to fit the context of {self.name}.")
        return pruned

    def _require_room(self, prompt: Prompt) -> None:
        """The user gives a window for a server that would cut the prompt without saying so."""
        window = self.options.context_tokens
        if window and (size := context.estimate(prompt)) > window:
            raise TrialError(
                FailureKind.API_ERROR,
                f"The prompt, with {counted(len(prompt.tools), 'tool')}, takes about {size:,} "
                f"tokens, and --context-tokens is {window:,}.",
                fix="Raise that, or offer fewer tools.",
            )

    def _adapted(self, fault: ApiFault, prompt: Prompt, hooks: Hooks) -> bool:
        """Take out what the API objects to. No API says so in a field: only its words tell."""
        said = fault.error.message
        if fault.status in (None, 401, *_THROTTLED):
            return False
        if self.max_tokens > _SAFE_MAX_TOKENS and _ABOUT_OUTPUT.search(said):
            self.max_tokens = _SAFE_MAX_TOKENS
            hooks.warned("context", f"--max-tokens was lowered to {self.max_tokens:,}. {said}")
            return True
        if is_too_long(said):
            self._room = context.estimate(prompt) * 2 // 3
            if self._prune(prompt, hooks):
                return True
            fix = "Use a model with a larger context, offer fewer tools, or lower --max-tokens."
            raise TrialError(FailureKind.API_ERROR, said, fix=fix)
        if is_about_images(said) and any(result.images for result in prompt.results):
            hooks.warned("images", f"{self.name} refused an image, and went on with text. {said}")
            self._sees_images = False
            context.keep_images(prompt, 0)
            return True
        return False


def _naming_the_tool(error: TrialError, prompt: Prompt) -> TrialError:
    """An API names the tool that it rejects only by its place in the list."""
    found = _TOOL_NUMBER.search(error.message)
    if not found or int(found[1]) >= len(prompt.tools):
        return error
    message = f"{error.message} That is the tool {prompt.tools[int(found[1])].name}."
    return TrialError(error.kind, message, fix="Correct its definition.")


def _may_pass(fault: ApiFault) -> bool:
    if fault.error.lasting:
        return False
    return fault.status is None or fault.status in (408, 409, 429) or fault.status >= 500
