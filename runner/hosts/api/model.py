"""Getting a turn out of a model, through passing faults and within its limits."""

import random
import re
from dataclasses import dataclass

import anyio

from runner.errors import FailureKind, TrialError
from runner.hosts.api import context
from runner.hosts.api.conversation import Prompt, Reply
from runner.hosts.api.hooks import Hooks
from runner.hosts.api.providers.base import Api, ApiFault

RETRIES = 4
FIRST_WAIT_S = 0.5
_LONGEST_WAIT_S = 60
_THROTTLED = (429, 529)
_ABOUT_IMAGES = re.compile(r"image|multi-?modal|vision|content must be a string", re.IGNORECASE)
_TOO_LONG = re.compile(r"context[ _](length|window|size|limit)|(prompt|input) is too long", re.I)


@dataclass
class Model:
    """One for each trial, so that what it learns of the API's limits affects no other."""

    api: Api
    provider: str
    name: str
    max_tokens: int
    context_tokens: int
    sees_images: bool

    def __post_init__(self) -> None:
        self._room = self.context_tokens - min(self.max_tokens, self.context_tokens // 4)

    async def reply(self, prompt: Prompt, hooks: Hooks) -> Reply:
        context.keep_images(prompt, context.KEPT_IMAGES if self.sees_images else 0)
        self._prune(prompt, hooks)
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
                    raise fault.error from fault
                retries += 1
                await anyio.sleep(wait)

    def _prune(self, prompt: Prompt, hooks: Hooks) -> bool:
        if pruned := context.prune(prompt, self._room):
            hooks.warned("context", f"Tool results were cut to fit the context of {self.name}.")
        return pruned

    def _adapted(self, fault: ApiFault, prompt: Prompt, hooks: Hooks) -> bool:
        """Take out what the API objects to. No API says so in a field: only its words tell."""
        said = fault.error.message
        if fault.status in (None, 401, *_THROTTLED):
            return False
        if fault.status == 413 or _TOO_LONG.search(said):
            self._room = context.estimate(prompt) * 2 // 3
            if self._prune(prompt, hooks):
                return True
            fix = "Use a model with a larger context, offer fewer tools, or lower --max-tokens."
            raise TrialError(FailureKind.API_ERROR, said, fix=fix)
        if _ABOUT_IMAGES.search(said) and any(result.images for result in prompt.results):
            hooks.warned("images", f"{self.name} refused an image, and went on with text. {said}")
            self.sees_images = False
            context.keep_images(prompt, 0)
            return True
        return False


def _may_pass(fault: ApiFault) -> bool:
    if fault.error.kind is FailureKind.USAGE_LIMIT:
        return False
    return fault.status is None or fault.status in (408, 409, 429) or fault.status >= 500
