"""`evalrun init`."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from runner.cli import output
from runner.cli.options import flag
from runner.errors import UsageError
from runner.text import counted

if TYPE_CHECKING:
    from runner.engine.drafting import Draft
    from runner.suite.skill import Skill

_DRAFTING = "With --generate"


def init(
    skill: Annotated[Path, typer.Argument(help="The folder that holds SKILL.md.", exists=True)],
    generate: Annotated[
        bool, flag(None, "Have a model draft the trigger queries.", "--generate")
    ] = False,
    model: Annotated[str | None, flag(_DRAFTING, "The model that drafts.")] = None,
    claude: Annotated[Path | None, flag(_DRAFTING, "The Claude Code for a subscription.")] = None,
    cloud: Annotated[bool, flag(_DRAFTING, "Use Bedrock or Vertex settings.", "--cloud")] = False,
) -> None:
    """Write a starter suite into a skill's evals folder. It never overwrites.

    Where the skill has a suite already, --generate adds evals/triggers.yaml.

    Example: evalrun init skills/release-notes --generate
    """
    from runner.engine import starter

    if (model or claude or cloud) and not generate:
        raise UsageError("--model, --claude and --cloud are for drafting.", fix="Add --generate.")
    subject = _one_skill(skill)
    for warning in subject.warnings:
        output.warn(warning)
    target = starter.choose_file(subject, drafting=generate)
    draft = _draft(subject, model, claude, cloud) if generate else None
    starter.write(target, subject, draft)

    output.say(f"Wrote {_shortest(target)}.", "bold")
    if draft:
        output.say("A model wrote and labelled its queries, so read them. Then:")
    else:
        output.say("Replace its prompts with what your users would type. Then:")
    folder = shlex.quote(_shortest(subject.path))
    output.say(f"  evalrun check {folder}\n  evalrun run --suite {folder}")


def _one_skill(path: Path) -> "Skill":
    from runner.suite.skill import load_skills

    skills, plugins = load_skills(path)
    found = [*skills, *(skill for plugin in plugins for skill in plugin.skills)]
    if len(found) != 1:
        example = f", such as {_shortest(found[0].path)}" if found else ""
        raise UsageError(
            f"{path} holds {counted(len(found), 'skill')}.", fix=f"Name one skill{example}."
        )
    return found[0]


def _draft(skill: "Skill", name: str | None, claude: Path | None, cloud: bool) -> "Draft":
    from runner.engine.drafting import draft_queries
    from runner.engine.models import open_model
    from runner.hosts.base import Cancel

    with open_model(name, Cancel(), claude=claude, cloud=cloud) as model:
        output.note(f"Asking {model.name} for trigger queries.")
        draft = draft_queries(model, skill)
    cost = f", for ${draft.cost_usd:.3f}" if draft.cost_usd else ""
    output.note(f"It drafted {counted(len(draft.queries), 'query', 'queries')}{cost}.")
    return draft


def _shortest(path: Path) -> str:
    return min(os.path.relpath(path), str(path), key=len)
