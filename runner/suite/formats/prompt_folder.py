"""A folder with its prompt in one file and its grading in another.

The grading is a rubric in Markdown, or a checklist such as the `criteria.json` of Tessl.
"""

import re
from collections.abc import Collection
from pathlib import Path

from runner.suite.checks import Check, Judge
from runner.suite.formats import rubric
from runner.suite.formats.common import CaseFolder
from runner.suite.model import Case, Fixture, Suite
from runner.suite.read.checks.entry import read_checks
from runner.suite.read.file_resolver import FileResolver, workspace_path
from runner.suite.read.keys import SETTINGS
from runner.suite.read.node import Findings, Format, Node
from runner.suite.read.settings import Settings, merged, read_settings
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.vocabulary import Key, Vocabulary

_CRITERIA = Vocabulary(
    Key("items", also="checklist criteria rubric checks assertions"),
    Key("context"),
    Key("type"),
    notes="name id total max_score",
)
_CRITERION = Vocabulary(Key("description"), Key("name"), Key("max_score"), notes="id")
_SCENARIO = Vocabulary(Key("include"), Key("fixtures", also="fixture"), Key("setup"), notes="name")
_FIXTURE = Vocabulary(Key("type"), Key("path"), Key("installPath"))
PROMPTS = ("prompt.md", "task.md", "prompt.txt", "task.txt")
RUBRICS = ("rubric.md", "criteria.md", "checklist.md", "rubric.txt")
CHECKLISTS = ("criteria.json", "rubric.json", "criteria.yaml", "rubric.yaml")

_SETTINGS_FILES = ("case.json", "config.json", "config.yaml")
_KEYS = Vocabulary(*SETTINGS, Key("name", also="id"), Key("skill", also="skill_name skills"))
_USER_PROMPT = re.compile(r"user\s+prompt\b.*|prompt:?", re.IGNORECASE)
# A code block is matched too, so that a comment in it is not taken for a heading.
_HEADING = re.compile(
    r"^(?P<fence>```+|~~~+)(?s:.*?)^(?P=fence)|^(?P<level>#+)[^\S\n](?P<title>.*)", re.M
)
_QUOTED = re.compile(r'"([^"]+)"|“([^“”]+)”|`([^`]+)`')


def format_of(names: Collection[str]) -> Format | None:
    """Return the format of a folder with these lower-case entries, if it is one read here."""
    if not any(name in names for name in PROMPTS):
        return None
    if any(name in names for name in CHECKLISTS):
        return Format.CHECKLIST
    return Format.RUBRIC if any(name in names for name in RUBRICS) else None


def read(format: Format, path: Path, locator: SkillLocator, findings: Findings) -> Suite | None:
    faults = len(findings.problems)
    folder = CaseFolder(path, format, findings)
    task, claims = folder.markdown(*PROMPTS), folder.markdown(*RUBRICS)
    checklist, scenario = folder.data(*CHECKLISTS), folder.data("scenario.json")
    beside = folder.data(*_SETTINGS_FILES)
    if task is None or len(findings.problems) > faults:
        return None
    root, text = task
    given = [_KEYS.read(node, strict=False) for node in (beside, root) if node]
    skills = [skill for fields in given for skill in fields["skill"].items()]
    if not (origin := folder.origin(root, locator, next(iter(skills), None))):
        return None
    for other in skills[1:]:
        other.warn("only the first skill is installed. Add the others with --alongside")

    settings: Settings = {"id": path.name, "checks": ()}
    for fields in given:
        settings = merged(settings, read_settings(fields, origin.resolver))
        settings |= {"id": fields["name"].text().strip()} if fields["name"] else {}
    prompt, remarks = _prompt(root, text)
    checks, background = _grading(claims, checklist, origin.resolver)
    settings = merged(settings, {"checks": tuple(checks)})
    settings = merged(settings, _preparation(folder, scenario, root, origin.resolver))
    settings = merged(settings, folder.inputs(root, prompt, origin.resolver))
    background = "\n\n".join(filter(None, (background, remarks)))
    return origin.suite(path, [Case(prompt=prompt, expected_output=background or None, **settings)])


def _prompt(root: Node, text: str) -> tuple[str, str]:
    """Return what the user says, and what else the file holds, which only the judge may see."""
    sections = _prompt_sections(text)
    if len(sections) > 1:
        root.warn(
            "has several `User prompt` sections. Only the first is sent, though all are graded"
        )
    prompt = sections[0] if sections else text
    if sections and (quoted := _QUOTED.fullmatch(prompt)):
        prompt = "".join(quoted.groups(""))
    if not prompt.strip():
        root.fail("holds no prompt. Write what the user says in it")
    return prompt, text if sections else ""


def _prompt_sections(text: str) -> list[str]:
    """Return the text under each heading such as `## User prompt`, with its subsections."""
    headings = [found for found in _HEADING.finditer(text) if found["level"]]
    sections = []
    for heading in headings:
        if _USER_PROMPT.fullmatch(heading["title"].strip()):
            later = (other for other in headings if other.start() > heading.start())
            ends = (other.start() for other in later if other["level"] <= heading["level"])
            sections.append(text[heading.end() : next(ends, None)].strip())
    return sections


def _grading(
    claims: tuple[Node, str] | None, checklist: Node | None, resolver: FileResolver
) -> tuple[list[Check], str]:
    """Return the checks, and background for the judge."""
    parts = [rubric.read(*claims)] if claims else []
    parts += [] if checklist is None else [_checklist(checklist, resolver)]
    checks = [check for found, _ in parts for check in found]
    return checks, "\n\n".join(background for _, background in parts if background)


def _checklist(root: Node, resolver: FileResolver) -> tuple[list[Check], str]:
    """Read Tessl's `criteria.json` into checks, and background for the judge."""
    items, context = root, ""
    if root.is_mapping:
        fields = _CRITERIA.read(root, strict=False)
        items = fields["items"]
        context = fields["context"].text(blank=True).strip() if fields["context"] else ""
        if fields["type"].value not in (None, "weighted_checklist"):
            fields["type"].must_be("weighted_checklist")
    if not items.is_list or not items.value:
        items.fail("lists no criteria, so the case has nothing to check. Add some to `checklist`")
        return [], context
    checks: list[Check] = []
    for item in items.items():
        scored = item.is_mapping and "max_score" in map(_CRITERION.meaning, item.value)
        checks += _scored(item) if scored else read_checks(item, resolver)
    if not checks and not root.file.faults:
        items.fail("every criterion is worth 0, so the case has nothing to check. Raise one")
    return checks, context


def _scored(item: Node) -> list[Check]:
    """Read an item with a `max_score`. It earns partial credit, as under Tessl's judge."""
    fields = _CRITERION.read(item, strict=False)
    claim = fields["description"] or fields["name"] or fields["description"]
    if not (weight := fields["max_score"].number()):
        item.warn("is worth 0, so it is left out")
        return []
    return [Judge(criteria=claim.text().strip(), weight=weight, partial_credit=True)]


def _preparation(
    folder: CaseFolder, scenario: Node | None, root: Node, resolver: FileResolver
) -> Settings:
    """Return the files and setup scripts of Tessl's `scenario.json`, or else `setup.sh`."""
    fields = _SCENARIO.read(Node({}, root.file) if scenario is None else scenario, strict=False)
    files = list(resolver.fixtures(fields["include"]))
    named = fields["fixtures"]
    for node in [named] if named.child("type") else named.entries().values():
        files += _fixture(node, resolver)
    scripts = fields["setup"].items()
    if not scripts and (found := folder.take("setup.sh")):
        scripts = [Node(found.name, root.file)]
    return {"files": tuple(files), "setup": tuple(map(resolver.script_file, scripts))}


def _fixture(node: Node, resolver: FileResolver) -> list[Fixture]:
    if node.child("type").value != "directory":
        node.fail("only a fixture of the type `directory` is read. Check it out beside the task")
        return []
    fields = _FIXTURE.read(node)
    place = workspace_path(fields["installPath"]) if fields["installPath"] else "."
    return [Fixture(path=place, source=resolver.fixture(fields["path"], fields["path"].text()))]
