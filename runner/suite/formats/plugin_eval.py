"""A case of `claude plugin eval`: a folder with prompt.md or case.yaml, graders and mocks."""

from pathlib import Path

from runner.catalog.skill import ancestors
from runner.suite.checks import Check, Script
from runner.suite.model import Case, Fixture, Suite
from runner.suite.read.case_files import open_data, open_markdown, open_text
from runner.suite.read.checks.entry import read_checks
from runner.suite.read.file_resolver import FileResolver, workspace_path
from runner.suite.read.keys import SETTINGS
from runner.suite.read.mocks import as_settings, mocks_in
from runner.suite.read.node import Findings, Format, Node
from runner.suite.read.settings import Settings, merged, read_settings
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.vocabulary import Key, Vocabulary

CASE_FILES = ("case.yaml", "prompt.md")

_DEFAULTS: Settings = {"runs": 3, "max_turns": 10, "timeout": 300, "allowed_tools": ()}
_KEYS = Vocabulary(
    *SETTINGS,
    *map(Key, ("name", "prompt", "expected_outcome", "scaffold_script", "add_dirs")),
    Key("section", also="execution context"),
)
_TEXT_FIELDS = {"name": "id", "prompt": "prompt", "expected_outcome": "expected_output"}
_BODY_KEYS = {"llm": "criteria", "baseline": "criteria", "regex": "pattern"}


def is_case_folder(folder: Path) -> bool:
    if (folder / "case.yaml").is_file():
        return True
    # Among cases, one that lacks its graders is a fault to report, not a stray file.
    return (folder / "prompt.md").is_file() and any(
        any(folder.parent.glob(mark)) for mark in ("*/graders/", "*/case.yaml")
    )


def read_case_folder(folder: Path, locator: SkillLocator, findings: Findings) -> Suite | None:
    faults = len(findings.problems)
    files = _open_case_files(folder, findings)
    if not files or len(findings.problems) > faults:
        return None
    root = files[0][0]
    subject = locator.subject(root.file.path).path
    resolver = locator.resolver(root.file, subject)
    # Everything in the folder is read below, so no link in it may lead outside.
    if resolver.find(root, str(folder)) is None:
        return None
    settings: Settings = _DEFAULTS | {"id": folder.name, "checks": ()}
    for node, body in files:
        given = _settings(node, resolver) | ({"prompt": body} if body else {})
        settings |= given | {"checks": settings["checks"] + given.get("checks", ())}
    for path in sorted(folder.glob("graders/*.md")):
        settings["checks"] += _grader(path, resolver, findings)
    if not settings.setdefault("prompt", "") and len(findings.problems) == faults:
        root.fail("the case has no prompt. Write it in prompt.md, or under execution.prompt")
    if not settings["checks"] and len(findings.problems) == faults:
        root.fail("the case has no grader, so it has nothing to check. Add one under graders/")
    homes = [home for home in _mock_folders(folder, subject) if resolver.find(root, str(home))]
    mocks = (mock for home in homes for mock in mocks_in(home, resolver, findings))
    settings = merged(settings, as_settings(mocks))
    # `plugins` names what is under test. Left on the case, it would be in the baseline too.
    plugins = settings.pop("plugins", ())
    tested = next(filter(folder.is_relative_to, plugins), next(iter(plugins), None))
    subject = locator.skill or tested or subject
    others = tuple(path for path in plugins if path != tested)
    return Suite(
        name=subject.name if subject else folder.name,
        path=folder,
        format=Format.PLUGIN_EVAL.value,
        cases=(Case(plugins=others, **settings),),
        sources=tuple(sorted({folder, *resolver.sources})),
        skill=subject,
        empty_workspace=True,
    )


def _open_case_files(folder: Path, findings: Findings) -> list[tuple[Node, str]]:
    """Each file's settings and prompt, the one that overrides last."""
    files = []
    yaml, markdown = (folder / name for name in CASE_FILES)
    if yaml.exists() and (text := open_text(yaml, findings)) is not None:
        root = open_data(yaml, text, findings)
        files += [] if root is None else [(root, "")]
    if markdown.exists() and (opened := open_markdown(markdown, findings)):
        files.append(opened)
    return files


def _settings(node: Node, resolver: FileResolver) -> Settings:
    fields = _KEYS.read(node, strict=node.file.path.suffix == ".md")
    settings = read_settings(fields, resolver)
    for key, name in _TEXT_FIELDS.items():
        settings |= {name: fields[key].text().strip()} if fields[key] else {}
    for item in fields["add_dirs"].items():
        fixture = Fixture(path=workspace_path(item), source=resolver.fixture(item, item.text()))
        settings = merged(settings, {"files": (fixture,)})
    if scaffold := fields["scaffold_script"]:
        settings = merged(settings, _scaffold(scaffold, resolver))
    for section in fields.every("section"):
        settings = merged(settings, _settings(section, resolver))
    return settings


def _scaffold(node: Node, resolver: FileResolver) -> Settings:
    if "\n" in node.text():
        return {"setup": (Script(text=node.text()),)}
    if resolver.fixture(node, node.text()) is None:
        return {"files": (Fixture(path=node.text()),)}
    return {"setup": (resolver.script_file(node),)}


def _grader(path: Path, resolver: FileResolver, findings: Findings) -> tuple[Check, ...]:
    opened = open_markdown(path, findings)
    if opened is None:
        return ()
    node, body = opened
    if not node and path.stem.lower() == "readme":
        return ()
    if not node.is_mapping or "type" not in node.value:
        node.fail("a grader needs frontmatter with a `type`, such as `type: llm`. Add it")
        return ()
    node.value.setdefault("name", path.stem)
    if body and (key := _BODY_KEYS.get(str(node.value["type"]))):
        node.value.setdefault(key, body)
    return tuple(read_checks(node, resolver))


def _mock_folders(case: Path, subject: Path | None) -> list[Path]:
    """Return the `mocks` folders from `evals/` down to the case's own. Later ones override."""
    found = []
    for folder in ancestors(case):
        if folder == subject:
            break
        found.append(folder / "mocks")
        if folder.name == "evals":
            break
    return [folder for folder in reversed(found) if folder.is_dir()]
