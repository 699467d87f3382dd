"""Asks Codex which skills the model will be shown, and confirms that they are the trial's own."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from runner.errors import FailureKind, TrialError
from runner.hosts.lenient_json import mappings, text
from runner.hosts.sandboxed.agent import TrialSandbox
from runner.hosts.sandboxed.loader_rules import LoaderRules
from runner.text import counted, one_line

LOADER = LoaderRules(
    max_description=1024, requires=("description",), hidden_by=("agents/openai.yaml",)
)
SYSTEM_CONFIG = Path("/etc/codex")
_ROOT = re.compile(r"(?m)^- `(\w+)` = `(.*)`$")
_ENTRY = re.compile(r"(?m)^- (.+?): (.*?) ?\(file: (\w*)/(.*)/SKILL\.md\)$")


@dataclass(frozen=True)
class ListedSkill:
    name: str
    description: str
    folder: str


def ask_listing(
    box: TrialSandbox, argv: Sequence[str], env: Mapping[str, str]
) -> list[ListedSkill]:
    """`argv` prints what the model would be sent, and calls no model."""
    result = box.sandbox.call(argv, 60, env)
    try:
        items = mappings(json.loads(result.stdout))
    except ValueError:
        message = f"Codex exited with {result.exit_code}: {one_line(result.output[-600:], 600)}"
        raise TrialError(FailureKind.HOST_RUN_FAILED, message) from None
    shown = "\n".join(
        text(part.get("text")) for it in items for part in mappings(it.get("content"))
    )
    roots = dict(_ROOT.findall(shown))
    return [
        ListedSkill(name, description, f"{roots.get(root, root)}/{rest}")
        for name, description, root, rest in _ENTRY.findall(shown)
    ]


def audit(box: TrialSandbox, listed: Sequence[ListedSkill], warn: Callable[[str], None]) -> None:
    """Raises TrialError for a skill from outside the sandbox, or a missing skill under test."""
    sandbox = box.sandbox
    own = (f"{sandbox.workspace}/", f"{sandbox.home}/")
    foreign = [skill.name for skill in listed if not skill.folder.startswith(own)]
    if foreign and not sandbox.has_own_image:
        raise TrialError(
            FailureKind.CONTAMINATED,
            f"Codex loaded what the case did not give it: {', '.join(foreign)}.",
            fix=f"Look in {SYSTEM_CONFIG}, on this machine or in the image.",
        )
    by_folder = {skill.folder: skill for skill in listed}
    subjects = {skill.id for skill in box.trial.subjects or box.trial.arm.all_skills}
    shortened = []
    for installed in box.staged.skills:
        skill, entry = installed.skill, by_folder.get(sandbox.skill_paths(installed.folder)[0])
        if entry and len(entry.description) < 0.9 * min(len(skill.description), 1024):
            shortened.append(skill.name)
        elif not entry and not LOADER.why_hidden(skill):
            reason = LOADER.why_dropped(skill)
            message = f"Codex did not load {skill.id}{f', as {reason}' if reason else ''}."
            if skill.id in subjects:
                fix = "" if reason else "Check its SKILL.md, or install fewer skills."
                raise TrialError(FailureKind.SKILL_NOT_LOADED, message, fix=fix)
            warn(message)
    if shortened:
        warn(
            f"The listing of skills is over Codex's budget, so it cuts the descriptions of "
            f"{counted(len(shortened), 'skill')}, such as {shortened[0]}. Install fewer skills."
        )
