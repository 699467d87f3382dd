"""Which API and which model answer each trial."""

import os
from dataclasses import dataclass, field
from pkgutil import resolve_name

from runner.errors import UsageError
from runner.hosts.base import RunContext
from runner.hosts.tool_loop.model import ModelClient
from runner.hosts.tool_loop.options import LoopOptions, Provider
from runner.hosts.tool_loop.providers.base import ModelApi
from runner.llm.anthropic_model import model_id
from runner.suite.model import Kind
from runner.trial import Trial

# By name, since `anthropic` takes a second to import and a run may not need it.
_APIS = {
    "anthropic": "runner.hosts.tool_loop.providers.anthropic:AnthropicApi",
    "openai": "runner.hosts.tool_loop.providers.openai:OpenAiApi",
    "openai-responses": "runner.hosts.tool_loop.providers.openai:OpenAiResponsesApi",
}


@dataclass
class Models:
    options: LoopOptions
    context: RunContext
    apis: dict[Provider, ModelApi] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    """Of the models that the run will ask."""

    def prepare(self) -> None:
        """Find every key that the run needs, or refuse it."""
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
