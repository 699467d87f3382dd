"""Chooses each trial's provider and model, and calls it with retries and within its limits."""

import os
import random
import re
from dataclasses import dataclass, field
from pkgutil import resolve_name

import anyio

from runner.errors import FailureKind, TrialError, UsageError
from runner.hosts.base import RunContext
from runner.hosts.tool_loop import context
from runner.hosts.tool_loop.capture import Capture
from runner.hosts.tool_loop.conversation import ModelReply, Prompt
from runner.hosts.tool_loop.options import LoopOptions, Provider
from runner.hosts.tool_loop.providers.base import ApiFault, ModelApi
from runner.hosts.tool_loop.tool_schemas import offered
from runner.llm.anthropic_model import model_id
from runner.llm.api_errors import is_about_images, is_too_long
from runner.suite.model import Kind
from runner.surfaces.base import Tool
from runner.text import counted
from runner.trial import Trial

RETRIES = 4
FIRST_WAIT_S = 0.5
_MAX_WAIT_S = 60
_SAFE_MAX_TOKENS = 8192
"""The fallback output limit, for an older or smaller model that rejects the default."""
_THROTTLED = (429, 529)
_ABOUT_OUTPUT = re.compile(r"max_(completion_|output_)?tokens|in the completion")
_TOOL_NUMBER = re.compile(r"\btools[.\[](\d+)")
# By name, since `anthropic` takes a second to import and a run may not need it.
_APIS = {
    "anthropic": "runner.hosts.tool_loop.providers.anthropic:AnthropicApi",
    "openai": "runner.hosts.tool_loop.providers.openai:OpenAiApi",
    "openai-responses": "runner.hosts.tool_loop.providers.openai:OpenAiResponsesApi",
}


@dataclass
class ModelClient:
    """Calls one model for one trial. The API limits that it discovers affect no other trial."""

    api: ModelApi
    provider: str
    name: str
    options: LoopOptions

    def __post_init__(self) -> None:
        self.max_tokens = self.options.max_tokens
        self._sees_images = self.options.images
        window = self.options.context_tokens or self.api.context_tokens
        self._token_budget = window and window - min(self.max_tokens, window // 4)

    def rejection_reason(self, tool: Tool) -> str | None:
        """Return why the API would reject every request that offers this tool, if it would."""
        if self.options.verbatim:
            return None
        return self.api.schema_fault(offered(tool.name, tool).schema)

    async def reply(self, prompt: Prompt, capture: Capture) -> ModelReply:
        context.keep_images(prompt, context.KEPT_IMAGES if self._sees_images else 0)
        self._prune(prompt, capture)
        self._require_fit(prompt)
        retries = 0
        while True:
            try:
                return await self.api.reply(self.name, prompt, self.max_tokens)
            except ApiFault as fault:
                if self._adapt_request(fault, prompt, capture):
                    continue
                if fault.status in _THROTTLED:
                    capture.throttled(fault.retry_after_s)
                wait = fault.retry_after_s
                if wait is None:
                    wait = FIRST_WAIT_S * 2**retries * random.uniform(0.75, 1)
                if retries == RETRIES or wait > _MAX_WAIT_S or not _is_transient(fault):
                    raise _with_tool_name(fault.error, prompt) from fault
                retries += 1
                await anyio.sleep(wait)

    def _prune(self, prompt: Prompt, capture: Capture) -> bool:
        if pruned := self._token_budget is not None and context.prune(prompt, self._token_budget):
            capture.warned("context", f"Tool results were cut to fit the context of {self.name}.")
        return pruned

    def _require_fit(self, prompt: Prompt) -> None:
        """Fail if the prompt exceeds --context-tokens, since some servers truncate silently."""
        window = self.options.context_tokens
        if window and (size := context.estimate(prompt)) > window:
            raise TrialError(
                FailureKind.API_ERROR,
                f"The prompt, with {counted(len(prompt.tools), 'tool')}, takes about {size:,} "
                f"tokens, and --context-tokens is {window:,}.",
                fix="Raise that, or offer fewer tools.",
            )

    def _adapt_request(self, fault: ApiFault, prompt: Prompt, capture: Capture) -> bool:
        """Remove what the API rejected, known only from its message. Return whether to resend."""
        message = fault.error.message
        if fault.status in (None, 401, *_THROTTLED):
            return False
        if self.max_tokens > _SAFE_MAX_TOKENS and _ABOUT_OUTPUT.search(message):
            self.max_tokens = _SAFE_MAX_TOKENS
            capture.warned("context", f"--max-tokens was lowered to {self.max_tokens:,}. {message}")
            return True
        if is_too_long(message):
            self._token_budget = context.estimate(prompt) * 2 // 3
            if self._prune(prompt, capture):
                return True
            fix = "Use a model with a larger context, offer fewer tools, or lower --max-tokens."
            raise TrialError(FailureKind.API_ERROR, message, fix=fix)
        if is_about_images(message) and any(result.images for result in prompt.results):
            capture.warned(
                "images", f"{self.name} refused an image, and went on with text. {message}"
            )
            self._sees_images = False
            context.keep_images(prompt, 0)
            return True
        return False


def _with_tool_name(error: TrialError, prompt: Prompt) -> TrialError:
    """Add the rejected tool's name to an error, since an API gives only its index."""
    found = _TOOL_NUMBER.search(error.message)
    if not found or int(found[1]) >= len(prompt.tools):
        return error
    message = f"{error.message} That is the tool {prompt.tools[int(found[1])].name}."
    return TrialError(error.kind, message, fix="Correct its definition.")


def _is_transient(fault: ApiFault) -> bool:
    if fault.error.lasting:
        return False
    return fault.status is None or fault.status in (408, 409, 429) or fault.status >= 500


@dataclass
class Models:
    """Creates a run's ModelClients, which share one API client for each provider."""

    options: LoopOptions
    context: RunContext
    apis: dict[Provider, ModelApi] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    """The names of the models that the run will call."""

    def prepare(self) -> None:
        """Resolve every model and credential that the run needs, so that it fails early."""
        options, arms = self.options, self.context.arms
        has_executors = any(arm.agent == "orchestrator" for arm in arms)
        if (options.executor_model or options.executor_provider) and not has_executors:
            raise UsageError("Only an orchestrator has executors.", fix="Add --agent orchestrator.")
        asked = []
        for case in self.context.suite.cases:
            for arm in arms if case.kind is not Kind.MCP_DIRECT else ():
                asked.append(self.main(Trial(case=case, arm=arm)))
                if arm.agent == "orchestrator":
                    asked.append(self.executor(Trial(case=case, arm=arm)))
        self.names = list(dict.fromkeys(model.name for model in asked))

    def main(self, trial: Trial) -> ModelClient:
        return self._model(self._provider(trial), trial.model, "--model")

    def executor(self, trial: Trial) -> ModelClient:
        main = self._provider(trial)
        provider = self.options.executor_provider or main
        name = self.options.executor_model or (trial.model if provider == main else None)
        return self._model(provider, name, "--executor-model")

    async def aclose(self) -> None:
        for api in self.apis.values():
            await api.aclose()

    def _provider(self, trial: Trial) -> Provider:
        named = (trial.case.provider or "anthropic").lower()
        if self.options.provider:
            return self.options.provider
        if "anthropic" in named:
            if named != "anthropic":
                self.context.warn(f"Cases for the provider {named} run on Anthropic's own API.")
            return "anthropic"
        if named == "openai":
            return "openai"
        if named == "openai-responses":
            return "openai-responses"
        if os.environ.get("OPENAI_BASE_URL"):
            self.context.warn(f"Cases for the provider {named} run on OPENAI_BASE_URL.")
            return "openai"
        raise UsageError(
            f"{self.context.suite.path}: case {trial.case.id} is for the provider {named}.",
            fix="Set OPENAI_BASE_URL to its OpenAI-compatible address, "
            "or choose another with --provider and --model.",
        )

    def _model(self, provider: Provider, name: str | None, flag: str) -> ModelClient:
        if provider == "anthropic":
            name = model_id(name).replace("@", "-")  # Vertex puts an @ before the date.
        if not name:
            message = f"The provider {provider} has no default model."
            raise UsageError(message, fix=f"Pass {flag} NAME.")
        if provider not in self.apis:
            self.apis[provider] = resolve_name(_APIS[provider])(self.context.redactor)
        return ModelClient(self.apis[provider], provider, name, self.options)
