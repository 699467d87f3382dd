"""A scenario of dbt Labs' skill-eval: prompt.txt, scenario.md, skill-sets.yaml and context/."""

from pathlib import Path

from runner.suite.formats import rubric
from runner.suite.formats.common import CaseFolder, CaseSource
from runner.suite.model import Case, Suite
from runner.suite.read.node import Findings, Format
from runner.suite.read.settings import Settings, server
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.vocabulary import Fields, Key, Vocabulary

FILES = ("prompt.txt", "scenario.md", "skill-sets.yaml")

_TOP = Vocabulary(Key("sets"))
_SET = Vocabulary(
    *map(Key, ("name", "skills", "mcp_servers", "allowed_tools", "extra_prompt", "setup"))
)


def read(path: Path, locator: SkillLocator, findings: Findings) -> Suite | None:
    """Read one case for each set with skills. Sets with none are left to --baseline."""
    folder = CaseFolder(path, Format.SKILL_EVAL, findings)
    task, scenario = folder.markdown("prompt.txt"), folder.markdown("scenario.md")
    root = folder.data("skill-sets.yaml")
    if task is None or scenario is None or root is None:
        return None
    listed = _TOP.read(root, strict=False)["sets"]
    every = [_SET.read(node, strict=False) for node in listed.items()]
    if not every:
        listed.must_be("a list of sets, each with a `name` and `skills`")
    sets = [fields for fields in every if fields["skills"].value] or every
    if len(sets) < len(every):
        listed.warn("a set with no skills is left out. Pass --baseline to compare with no skill")
    skill = next((node for fields in sets for node in fields["skills"].items()), None)
    if not (origin := folder.origin(root, locator, skill)):
        return None
    if not skill and not locator.skill:
        listed.fail("no set has a skill. List the one to test under `skills`, or pass --skill")
        sets = sets[:1]
    if not task[1]:
        task[0].fail("holds no prompt. Write what the user says in it")
    if folder.take(".env"):
        root.warn("the .env beside it is not loaded, since the agent could read its secrets")
    context = folder.take("context")
    overlay = origin.resolver.find(root, context.name) if context else None
    shared: Settings = {
        "checks": (rubric.whole(*scenario),),
        "overlays": (overlay,) if overlay else (),
    }
    cases = []
    for fields in sets:
        name = f"{path.name}/{fields['name'].text()}" if sets[1:] else path.name
        cases.append(Case(id=name, **_settings(fields, task[1], origin), **shared))
    return origin.suite(path, cases)


def _settings(fields: Fields, prompt: str, origin: CaseSource) -> Settings:
    extra = fields["extra_prompt"].text(blank=True).strip() if fields["extra_prompt"] else ""
    skills = fields["skills"].items()
    others = origin.other_skills(skills)
    # A set that lacks the first set's skill is about its own first.
    own = others[0].name if others and len(others) == len(skills) else None
    return {
        "prompt": f"{prompt}\n\n{extra}".strip(),
        "skill": own,
        "plugins": others[1:] if own else others,
        "allowed_tools": fields["allowed_tools"].names() or None,
        "setup": tuple(map(origin.resolver.script, fields["setup"].items())),
        "mcp_servers": {name: server(at) for name, at in fields["mcp_servers"].entries().items()},
    }
