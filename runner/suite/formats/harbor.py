"""A Harbor task: `task.toml` and `instruction.md`, or the single `task.md` of SkillsBench 1.1."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from runner.catalog.skill import skill_folders
from runner.errors import Problem
from runner.suite.checks import Placement, Script, Verifier
from runner.suite.formats.common import CaseFolder
from runner.suite.formats.harbor_settings import TaskSettings, read_task_settings
from runner.suite.model import Case, Container, Suite
from runner.suite.read.case_files import open_markdown, open_text
from runner.suite.read.container import check_dockerfile
from runner.suite.read.file_resolver import real
from runner.suite.read.node import Findings, Format, Node
from runner.suite.read.skill_locator import SkillLocator

_SKILLS = "skills"
# Benchmarks open a prompt with a marker by which it can be kept out of training data.
_CANARY = re.compile(r"\A(?:[ \t]*(?:<!--.*canary.*-->|#.*canary.*)[ \t]*(?:\n|\Z))+", re.I)
_PROMPT_HEADING = re.compile(r"(?im)^## prompt[ \t]*$")
_OTHER_SECTION = re.compile(r"(?im)^## (role:.*|scene:.*|user-persona)[ \t]*$")
_TEST_COMMAND = re.compile(r"((ba)?sh )?(\./)?test\.sh")


def format_of(names: Collection[str]) -> Format | None:
    """Return the layout of a folder with these lower-case entries, if it is a task."""
    if "task.toml" in names and any(it in names for it in ("instruction.md", "environment")):
        return Format.HARBOR
    if "task.md" in names and ("verifier" in names or {"environment", "tests"} <= {*names}):
        return Format.SKILLSBENCH
    return None


def read(format: Format, path: Path, locator: SkillLocator, findings: Findings) -> Suite | None:
    folder = CaseFolder(path, format, findings)
    opened = _toml_task(folder, findings) if format is Format.HARBOR else _markdown_task(folder)
    if opened is None:
        return None
    root, prompt = opened
    if not prompt:
        root.fail("the task has no prompt. Write one")
    if not locator.resolver(root.file, None).find(root, str(path)):
        return None
    settings = read_task_settings(root)
    task = _TaskFolder(path, settings, findings)
    tests = task.script(folder.take("verifier", "tests"), "test.sh", settings.verifier)
    solution = task.script(folder.take("oracle", "solution"), "solve.sh", settings.solution)
    if tests is None:
        findings.problems.append(Problem(path, "has no tests/test.sh or verifier/test.sh. Add one"))
    elif tests.folder:
        _check_strategy(tests.folder / "verifier.md", findings)
    case = Case(
        id=path.name,
        prompt=prompt,
        tags=settings.tags,
        timeout=settings.agent_timeout,
        container=task.container(),
        checks=(Verifier(script=tests.replace(timeout=settings.verifier_timeout)),)
        if tests
        else (),
        solution=(solution.replace(timeout=settings.agent_timeout),) if solution else (),
    )
    skills = real(path / "environment") / _SKILLS
    return Suite(
        name=path.name,
        path=path,
        format=format.value,
        cases=(case,),
        sources=tuple(sorted(it for it in path.iterdir() if it.name != "environment")),
        skill=skills if skill_folders(skills) else None,
        empty_workspace=True,
    )


def _toml_task(folder: CaseFolder, findings: Findings) -> tuple[Node, str] | None:
    root, file = folder.data("task.toml"), folder.take("instruction.md")
    text = open_text(file, findings) if file else ""
    return None if root is None or text is None else (root, _CANARY.sub("", text).strip())


def _markdown_task(folder: CaseFolder) -> tuple[Node, str] | None:
    if not (opened := folder.markdown("task.md")):
        return None
    root, body = opened
    for section in _OTHER_SECTION.findall(body):
        message = f"the section {section!r} is not supported: a task has one prompt. Remove it"
        root.file.findings.problems.append(Problem(root.file.path, message))
    return root, _CANARY.sub("", _PROMPT_HEADING.split(body, 1)[-1].strip()).strip()


@dataclass(frozen=True)
class _TaskFolder:
    path: Path
    settings: TaskSettings
    findings: Findings

    def script(self, folder: Path | None, name: str, placement: Placement) -> Script | None:
        """The script, to run with its folder at the top of the container's file system."""
        if not (folder and (folder / name).is_file()):
            return None
        text = open_text(folder / name, self.findings) or ""
        at_the_top = placement.replace(path=f"/{folder.name}")
        return Script(text=text, folder=real(folder), name=name, placement=at_the_top)

    def container(self) -> Container:
        """As in Harbor, a ready image is used in place of the Dockerfile."""
        container, context = self.settings.container, real(self.path / "environment")
        for compose in sorted(context.glob("*compose.y*ml")):
            message = "Compose files are not supported. Move its variables to `environment.env`"
            self.findings.problems.append(Problem(compose, f"{message}, and remove it"))
        if container.image:
            return container
        check_dockerfile(context / "Dockerfile", self.findings)
        return container.replace(dockerfile=context / "Dockerfile", context=context, skills=_SKILLS)


def _check_strategy(file: Path, findings: Findings) -> None:
    """Refuse a `verifier.md` that grades by anything but running test.sh."""
    opened = open_markdown(file, findings, Format.SKILLSBENCH) if file.is_file() else None
    if not opened:
        return
    verifier = opened[0].child("verifier")
    strategies = verifier.child("strategies").entries()
    chosen = strategies.get(str(verifier.child("default_strategy").value))
    for strategy in [chosen] if chosen else list(strategies.values())[:1]:
        command = str(strategy.child("command").value or "test.sh")
        if strategy.child("type").value != "script" or not _TEST_COMMAND.fullmatch(command):
            strategy.fail("only a `script` strategy that runs test.sh is supported. Use that")
