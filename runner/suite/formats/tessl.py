"""Tessl's scenario files: the weighted checklist of `criteria.json`, and `scenario.json`."""

from runner.suite.checks import Check, Judge
from runner.suite.formats.common import CaseFolder
from runner.suite.model import Fixture
from runner.suite.read.checks.entry import read_checks
from runner.suite.read.file_resolver import FileResolver, workspace_path
from runner.suite.read.node import Node
from runner.suite.read.settings import Settings
from runner.suite.read.vocabulary import Key, Vocabulary

_CRITERIA = Vocabulary(
    Key("items", also="checklist criteria rubric checks assertions"),
    Key("context"),
    Key("type"),
    notes="name id total max_score",
)
_ITEM = Vocabulary(Key("description"), Key("name"), Key("max_score"), notes="id")
_SCENARIO = Vocabulary(Key("include"), Key("fixtures", also="fixture"), Key("setup"), notes="name")
_FIXTURE = Vocabulary(Key("type"), Key("path"), Key("installPath"))


def checklist(root: Node, resolver: FileResolver) -> tuple[list[Check], str]:
    """Return the checks, and background for the judge."""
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
        scored = item.is_mapping and "max_score" in map(_ITEM.meaning, item.value)
        checks += _scored(item) if scored else read_checks(item, resolver)
    if not checks and not root.file.faults:
        items.fail("every criterion is worth 0, so the case has nothing to check. Raise one")
    return checks, context


def _scored(item: Node) -> list[Check]:
    """Read an item with a `max_score`. It earns partial credit, as under Tessl's judge."""
    fields = _ITEM.read(item, strict=False)
    claim = fields["description"] or fields["name"] or fields["description"]
    if not (weight := fields["max_score"].number()):
        item.warn("is worth 0, so it is left out")
        return []
    return [Judge(criteria=claim.text().strip(), weight=weight, partial_credit=True)]


def preparation(
    folder: CaseFolder, scenario: Node | None, root: Node, resolver: FileResolver
) -> Settings:
    """Return the files and setup scripts of `scenario.json`. The default script is `setup.sh`."""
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
