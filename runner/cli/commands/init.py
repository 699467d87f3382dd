import shlex
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from runner.cli import output
from runner.cli.flags.options import flag
from runner.errors import UsageError
from runner.text import counted, short_path

if TYPE_CHECKING:
    from runner.authoring.drafting import Draft
    from runner.catalog.skill import Skill
    from runner.llm.model import Model

_DRAFTING = "With --generate"


def init(
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PATH]...", help="Skills, or folders that hold some. Default: this folder."
        ),
    ] = None,
    generate: Annotated[
        bool, flag(None, "Have a model draft the trigger queries.", "--generate")
    ] = False,
    model: Annotated[str | None, flag(_DRAFTING, "The model that drafts.")] = None,
    claude: Annotated[Path | None, flag(_DRAFTING, "Claude Code, for a subscription.")] = None,
    cloud: Annotated[bool, flag(_DRAFTING, "Use Bedrock or Vertex settings.", "--cloud")] = False,
) -> None:
    """Write a starter suite for a skill, or for each that has none. It never overwrites.

    Where one skill is named and has a suite already, --generate adds evals/triggers.yaml.

    Example: evalrun init skills/release-notes --generate
    """
    from runner.authoring import init

    if (model or claude or cloud) and not generate:
        raise UsageError("--model, --claude and --cloud are for drafting.", fix="Add --generate.")
    names = paths or ["."]
    targets = init.choose_files(names, drafting=generate)
    opened: AbstractContextManager[Model | None] = nullcontext()
    if generate:
        from runner.hosts.base import CancelToken
        from runner.hosts.model_factory import ModelAccess, open_model

        opened = open_model(model, CancelToken(), ModelAccess(claude, cloud))
    with opened as drafter:
        for target, skill in targets.items():
            for warning in skill.warnings:
                output.warn(warning)
            init.write(target, skill, _draft(drafter, skill) if drafter else None)
            output.say(f"Wrote {short_path(target)}.", "bold")

    whose = "its" if len(targets) == 1 else "their"
    if generate:
        output.say(f"A model wrote and labelled {whose} queries, so read them. Then:")
    else:
        output.say(f"Replace {whose} prompts with what your users would type. Then:")
    folders = shlex.join([short_path(skill.path)] if len(targets) == 1 else names)
    output.say(f"  evalrun check {folders}\n  evalrun run {folders}")


def _draft(model: "Model", skill: "Skill") -> "Draft":
    from runner.authoring.drafting import draft_queries

    output.note(f"Asking {model.name} for trigger queries for {skill.name}.")
    draft = draft_queries(model, skill)
    cost = f", for ${draft.cost_usd:.3f}" if draft.cost_usd else ""
    output.note(f"It drafted {counted(len(draft.queries), 'query', 'queries')}{cost}.")
    return draft
