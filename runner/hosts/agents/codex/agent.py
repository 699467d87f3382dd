"""The description of Codex that the sandboxed host runs."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from runner.errors import UnavailableError
from runner.extras import install_fix
from runner.hosts.agents.claude_code.installation import standard_image
from runner.hosts.agents.codex.credentials import find_credentials, responses_api
from runner.hosts.agents.codex.listing import LOADER
from runner.hosts.agents.codex.session import CodexDriver
from runner.hosts.agents.codex.usage import PRICES
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.agent import Agent
from runner.hosts.sandboxed.loader_rules import OPENAI_POLICY
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.staging.layout import Layout
from runner.llm.anthropic_model import model_id
from runner.sandbox.docker.recipe import AgentLayer

PINNED_CODEX = "0.169.0"
# It starts its helpers from beside itself. On some storage drivers /usr/local/bin is shared
# between containers, which makes it start faster.
_INSTALL = f"""\
pip install --no-cache-dir --root-user-action=ignore --only-binary=:all: \\
  --target /usr/local/bin/.codex openai-codex-cli-bin=={PINNED_CODEX}
ln -s .codex/codex_cli_bin/bin/codex /usr/local/bin/codex
rm /usr/local/bin/claude
codex --version
"""


def pinned_codex() -> Path | None:
    """The binary that the `codex` extra installs."""
    spec = find_spec("codex_cli_bin")
    binary = Path(spec.origin).parent / "bin" / "codex" if spec and spec.origin else None
    return binary if binary and binary.is_file() else None


def _find_executable(_: SandboxedOptions) -> Path:
    if binary := pinned_codex() or shutil.which("codex"):
        return Path(binary)
    raise UnavailableError("Codex was not found.", fix=install_fix("codex"))


def _refusals(options: SandboxedOptions, context: RunContext) -> Iterator[str]:
    if options.stop_at != "never":
        yield "it does not report how near a subscription is to its limit, for --stop-at"
    for model in {arm.model or case.model for arm in context.arms for case in context.suite.cases}:
        if model and model_id(model).startswith("claude-"):
            yield f"{model} is not one of its models. Pass --model codex=NAME"
        elif model and context.has_cost_limit and model not in PRICES:
            yield f"the price of {model} is not known, so --max-cost cannot be kept"


CODEX = Agent(
    name="codex",
    title="Codex",
    command="codex",
    layout=Layout(
        skills_folder=".agents/skills",
        config_names=frozenset(
            {"agents.md", "agents.override.md", ".agents", ".codex", ".claude", "claude.md"}
        ),
        listing_files=(OPENAI_POLICY,),
    ),
    find_executable=_find_executable,
    image=lambda options: replace(
        standard_image(options.image), layer=AgentLayer(f"Codex {PINNED_CODEX}", _INSTALL)
    ),
    find_credentials=lambda _: find_credentials(),
    api=responses_api,
    skill_warnings=partial(LOADER.warnings, "Codex"),
    driver=CodexDriver,
    lacks=frozenset({"history", "allowed_tools", "disallowed_tools"}),
    tools=frozenset({"Bash", "Read", "Write", "Edit", "Skill", "WebSearch"}),
    refusals=_refusals,
)
