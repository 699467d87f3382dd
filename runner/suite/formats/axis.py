"""A scenario of Netlify's AXIS: one JSON file with a `prompt` and a `judge`, below a config."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from runner.catalog.skill import ancestors
from runner.suite.checks import Check, Judge, Script
from runner.suite.formats.common import CaseSource
from runner.suite.model import Case, Fixture, Suite
from runner.suite.read.case_files import open_data, open_text
from runner.suite.read.checks.trial_checks import claim
from runner.suite.read.file_resolver import real, workspace_path
from runner.suite.read.node import Format, Node, SuiteFile
from runner.suite.read.settings import Settings, server
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.vocabulary import Fields, Key, Vocabulary

_SCENARIO = Vocabulary(
    *map(Key, ("name", "prompt", "setup", "teardown", "skip", "skills", "mcp_servers", "limits")),
    Key("judge", also="rubric"),
    Key("variants"),
    Key("agents"),
    notes="key artifacts",
)
_CRITERION = Vocabulary(Key("check"), Key("weight"))
_ACTION = Vocabulary(*map(Key, ("action", "command", "match", "destination")))
_SCRIPT_TIMEOUT = 180
_COPY_OF_A_FOLDER = re.compile(
    r'(?:rsync|cp) [^;&|\n]*"?\$AXIS_CONFIG_DIR((?:/\.\.)+)"?/\.?"? \./?'
)
_VARIABLES = 'export AXIS_WORKSPACE="$PWD" AXIS_OUTPUT=/dev/null AXIS_CONFIG_DIR="${0%/*}"\n'


def matches(value: Any) -> bool:
    if not isinstance(value, dict) or "prompt" not in value:
        return False
    criteria = value.get("judge")
    marked = "judge" in value or "variants" in value or "'run_script'" in str(value.get("setup"))
    plain = not isinstance(criteria, list) or all(
        isinstance(c, dict) and "check" in c for c in criteria
    )
    return marked and plain and all(_SCENARIO.meaning(k) or _SCENARIO.is_note(k) for k in value)


def read(file: SuiteFile, locator: SkillLocator) -> Suite:
    file.format = Format.AXIS
    base = _SCENARIO.read(file.root)
    homes = (up for up in ancestors(file.path.parent) if any(up.glob("axis.config.*")))
    home = next(homes, file.path.parent)
    config = _open_config(home / "axis.config.json", file)
    skills = [*config.child("skills").items(), *base["skills"].items()]
    reader = _ScenarioReader(
        CaseSource(file.root, locator, next(iter(skills), None), home), home, config
    )
    cases = []
    for name, fields in _variants(base):
        if fields["skip"] and fields["skip"].flag():
            fields["skip"].warn("the scenario is marked `skip`, so it is left out")
        else:
            cases.append(reader.case(name, fields))
    return reader.origin.suite(file.path, cases, empty_workspace=not reader.copies_project)


def _open_config(path: Path, file: SuiteFile) -> Node:
    text = open_text(path, file.findings) if path.is_file() else None
    config = open_data(path, text, file.findings, Format.AXIS) if text else None
    for hook in filter(None, map(config.child, ("beforeAll", "afterAll")) if config else ()):
        hook.warn("is not run. Move what a trial needs to its scenario's `setup`")
    return config or Node(None, file)


def _variants(base: Fields) -> Iterator[tuple[str, Fields]]:
    """Yield each variant's name and merged fields, or the scenario itself if it has none."""
    name = base["name"].text().strip() if base["name"] else base.owner.file.path.stem
    if not base["variants"].value:
        yield name, base
    for node in base["variants"].items():
        own = _SCENARIO.read(node)
        yield f"{name}@{own['name'].text()}", Fields(node, base.known | own.known)


class _ScenarioReader:
    def __init__(self, origin: CaseSource, home: Path, config: Node) -> None:
        """`home` is the folder of the config, where a scenario's relative paths start."""
        self.origin = origin
        self.copies_project = False
        self._home = home
        self._config = config

    def case(self, name: str, fields: Fields) -> Case:
        config = self._config
        if fields["agents"]:
            fields["agents"].warn("is ignored. Choose the agent on the command line")
        servers = config.child("mcp_servers").entries() | fields["mcp_servers"].entries()
        setup = [step for node in fields["setup"].items() for step in self._steps(node)]
        teardown = [step for node in fields["teardown"].items() for step in self._steps(node)]
        return Case(
            id=name,
            prompt=fields["prompt"].text(),
            checks=_checks(fields["judge"]),
            files=tuple(step for step in setup if isinstance(step, Fixture)),
            setup=tuple(step for step in setup if isinstance(step, Script)),
            teardown=tuple(step for step in teardown if isinstance(step, Script)),
            plugins=self.origin.other_skills(
                [*config.child("skills").items(), *fields["skills"].items()]
            ),
            mcp_servers={name: server(node) for name, node in servers.items()},
            **_limits(
                fields["limits"] or config.child("settings").child("limits").child("scenario")
            ),
        )

    def _steps(self, node: Node) -> list[Script] | list[Fixture]:
        if not node.is_mapping:
            return self._script(node)
        fields = _ACTION.read(node)
        if fields["action"].value == "run_script":
            return self._script(fields["command"])
        if fields["action"].value == "copy" and node.parent and node.parent.key == "setup":
            return self._copies(fields["match"], workspace_path(fields["destination"]))
        fields["action"].must_be("run_script, or in `setup`, copy")
        return []

    def _script(self, node: Node) -> list[Script]:
        text = node.text()
        copy = _COPY_OF_A_FOLDER.fullmatch(text)
        if copy and (real(self._home / f".{copy[1]}") / ".git").exists():
            node.warn("copies the repository, so the project's snapshot is used in its place")
            self.copies_project = True
            return []
        if re.search(r"AXIS_CONFIG_DIR\W*/\.\.", text):
            node.fail(
                "reaches above $AXIS_CONFIG_DIR, where a trial cannot see. Use a `copy` action"
            )
        folder = None
        if "AXIS_CONFIG_DIR" in text:
            folder = self.origin.resolver.find(node, str(self._home))
        text = _VARIABLES + text if "AXIS_" in text else text
        return [Script(text=text, timeout=_SCRIPT_TIMEOUT, folder=folder)]

    def _copies(self, node: Node, destination: str) -> list[Fixture]:
        """Return a `copy` action's fixtures, with paths relative to the glob's fixed prefix."""
        resolver = self.origin.resolver
        fixed, wildcard, rest = node.text().replace("\\", "/").partition("*")
        start, _, prefix = fixed.rpartition("/") if wildcard else (fixed, "", "")
        if (source := resolver.fixture(node, start or ".")) is None:
            return [Fixture(path=start)]
        if source.is_file():
            return [
                Fixture(path=workspace_path(node, f"{destination}/{source.name}"), source=source)
            ]
        glob = re.sub(r"\*\*+(?!/)", "**/*", workspace_path(node, prefix + wildcard + rest or "**"))
        return [
            Fixture(path=workspace_path(node, f"{destination}/{at.relative_to(source)}"), source=at)
            for at in sorted(source.glob(re.sub(r"(?<=[^/*])\*\*+", "*", glob)))
            if at.is_file()
        ]


def _checks(node: Node) -> tuple[Check, ...]:
    """Read the judge's criteria. Those with no weight share what the others leave of 1."""
    if not node.is_list:
        return (claim(node),)
    if not node.value:
        node.fail("is empty, so the scenario has nothing to check. Add a `check`")
    criteria = [_CRITERION.read(item) for item in node.items()]
    given = [fields["weight"].positive() for fields in criteria if fields["weight"]]
    left = 1 - sum(given)
    share = left / max(len(criteria) - len(given), 1) if left > 1e-9 else min(given, default=1)
    return tuple(
        Judge(
            criteria=fields["check"].text().strip(),
            weight=fields["weight"].positive() if fields["weight"] else share,
        )
        for fields in criteria
    )


def _limits(node: Node) -> Settings:
    if tokens := node.child("tokens"):
        tokens.warn("a limit on tokens is not applied. Use --max-cost")
    minutes = node.child("time_minutes")
    return {"timeout": minutes.positive() * 60} if minutes else {}
