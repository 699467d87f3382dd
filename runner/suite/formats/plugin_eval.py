"""A case of `claude plugin eval`: a folder with prompt.md or case.yaml, graders and mocks."""

from pathlib import Path

from runner.suite.checks import Check, Script
from runner.suite.model import Case, Fixture, Suite
from runner.suite.read.check import read_checks
from runner.suite.read.file_resolver import FileResolver, workspace_path
from runner.suite.read.keys import SETTINGS
from runner.suite.read.markdown import open_data, open_markdown, open_text
from runner.suite.read.mocks import as_settings, mocks_in
from runner.suite.read.node import Findings, Format, Node
from runner.suite.read.settings import Settings, merged, read_settings
from runner.suite.read.skill_locator import SkillLocator, ancestors
from runner.suite.read.vocabulary import Key, Vocabulary

CASE_FILES = ("case.yaml", "prompt.md")

_DEFAULTS: Settings = {"runs": 3, "max_turns": 10, "timeout": 300, "allowed_tools": ()}
_KEYS = Vocabulary(
    *SETTINGS,
    *map(Key, ("name", "prompt", "expected_outcome", "scaffold_script", "add_dirs")),
    Key("section", also="execution context"),
)
_BODY_KEYS = {"llm": "criteria", "baseline": "criteria", "regex": "pattern"}


def is_case_folder(folder: Path) -> bool:
    if (folder / "case.yaml").is_file():
        return True
    # Among cases, one that lacks its graders is a fault to report, not a stray file.
    return (folder / "prompt.md").is_file() and any(
        any(folder.parent.glob(mark)) for mark in ("*/graders/", "*/case.yaml")
    )


def read_case_folder(folder: Path, around: SkillLocator, findings: Findings) -> Suite | None:
    faults = len(findings.problems)
    files = _open_case_files(folder, findings)
    if not files or len(findings.problems) > faults:
        return None
    root = files[0][0]
    subject = around.subject(root.file.path).path
    surroundings = around.surroundings(root.file, subject)
    # Everything in the folder is read below, so no link in it may lead outside.
    if surroundings.find(root, str(folder)) is None:
        return None
    settings: Settings = _DEFAULTS | {"id": folder.name, "checks": ()}
    for node, body in files:
        given = _settings(node, surroundings) | ({"prompt": body} if body else {})
        settings |= given | {"checks": settings["checks"] + given.get("checks", ())}
    for path in sorted(folder.glob("graders/*.md")):
        settings["checks"] += _grader(path, surroundings, findings)
    if not settings.setdefault("prompt", "") and len(findings.problems) == faults:
        root.fail("the case has no prompt. Write it in prompt.md, or under execution.prompt")
    if not settings["checks"] and len(findings.problems) == faults:
        root.fail("the case has no grader, so it has nothing to check. Add one under graders/")
    homes = [home for home in _mock_folders(folder, subject) if surroundings.find(root, str(home))]
    mocks = (mock for home in homes for mock in mocks_in(home, surroundings, findings))
    settings = merged(settings, as_settings(mocks))
    # `plugins` names what is under test. Left on the case, it would be in the baseline too.
    plugins = settings.pop("plugins", ())
    tested = next(filter(folder.is_relative_to, plugins), next(iter(plugins), None))
    subject = around.skill or tested or subject
    others = tuple(path for path in plugins if path != tested)
    return Suite(
        name=subject.name if subject else folder.name,
        path=folder,
        format=Format.PLUGIN_EVAL.value,
        cases=(Case(plugins=others, **settings),),
        sources=tuple(sorted({folder, *surroundings.sources})),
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


def _settings(node: Node, surroundings: FileResolver) -> Settings:
    fields = _KEYS.read(node, strict=node.file.path.suffix == ".md")
    settings = read_settings(fields, surroundings)
    for key, name in (
        ("name", "id"),
        ("prompt", "prompt"),
        ("expected_outcome", "expected_output"),
    ):
        settings |= {name: fields[key].text().strip()} if fields[key] else {}
    for item in fields["add_dirs"].items():
        fixture = Fixture(path=workspace_path(item), source=surroundings.fixture(item, item.text()))
        settings = merged(settings, {"files": (fixture,)})
    if scaffold := fields["scaffold_script"]:
        settings = merged(settings, _scaffold(scaffold, surroundings))
    for section in fields.every("section"):
        settings = merged(settings, _settings(section, surroundings))
    return settings


def _scaffold(node: Node, surroundings: FileResolver) -> Settings:
    if "\n" in node.text():
        return {"setup": (Script(text=node.text()),)}
    if surroundings.fixture(node, node.text()) is None:
        return {"files": (Fixture(path=node.text()),)}
    return {"setup": (surroundings.script_file(node),)}


def _grader(path: Path, surroundings: FileResolver, findings: Findings) -> tuple[Check, ...]:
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
    return tuple(read_checks(node, surroundings))


def _mock_folders(case: Path, subject: Path | None) -> list[Path]:
    """From the top of the evals down to the case's own, which overrides."""
    found = []
    for folder in ancestors(case):
        if folder == subject:
            break
        found.append(folder / "mocks")
        if folder.name == "evals":
            break
    return [folder for folder in reversed(found) if folder.is_dir()]
