"""`load_suite`: the one way from a name or a path to a Suite. It runs nothing that it reads."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from runner.errors import Problem, UsageError
from runner.suite import discover, imported
from runner.suite.combine import combine
from runner.suite.files.decoding import read_text
from runner.suite.files.document import parse
from runner.suite.files.tree import MAX_CASES, TOO_MANY_CASES, Unreadable
from runner.suite.model import Suite
from runner.suite.read import shape
from runner.suite.read.keys import CASE
from runner.suite.read.node import Findings, SuiteFile
from runner.suite.read.plugin_eval import CASE_FILES, is_case_folder, read_case_folder
from runner.suite.read.subject import Neighbourhood, ancestors, enclosing_repository
from runner.suite.read.suite_file import read_suite_file
from runner.suite.read.surroundings import EVAL_FOLDERS, exists, real
from runner.suite.read.vocabulary import did_you_mean
from runner.suite.skill import is_plugin, is_skill

_SURELY_A_SUITE = re.compile(r"(.+[._-])?(evals?|triggers?|suite)", re.IGNORECASE)
_HAS_PROMPTS = re.compile(r"""\b(prompt|query|should_trigger)["']?\s*:""")


def load_suite(
    name: str | Path, *, skill: Path | None = None, project: Path | None = None
) -> Suite:
    """Read a file, a folder, a skill or plugin folder, or a name.

    Raises SuiteError with every fault that was found, or UsageError where there is no suite.
    """
    if skill is not None:
        skill = (skill.parent if skill.name == "SKILL.md" else skill).absolute()
    path = Path(name)
    if not exists(path):
        if imported.has(str(name)):
            kept = imported.load(str(name))
            return kept.replace(skill=skill or kept.skill)
        path = _by_name(str(name), project)
    if path.name == "SKILL.md":
        path = path.parent
    # A linked file's fixtures and skill are those beside the link.
    path = real(path) if path.is_dir() else real(path.parent) / path.name
    project = real(project) if project else enclosing_repository(path)
    findings = Findings()
    with _collector_paused():
        suite = _read(path, Neighbourhood(skill, project), findings)
    if suite and len(suite.cases) > MAX_CASES:
        findings.problems.append(Problem(path, TOO_MANY_CASES))
    findings.raise_problems()
    if suite is None:
        raise UsageError(
            f"No suite was found in {path}.",
            fix="Name a suite's file, or write one with `evalrun init`.",
        )
    sources = (*suite.sources, *_eval_folders(suite, project))
    return suite.replace(sources=tuple(sorted(set(map(real, sources)))), warnings=findings.warnings)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large suite makes many objects and no garbage, and looking for some doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _by_name(name: str, project: Path | None) -> Path:
    here = real(Path.cwd())
    project = project or enclosing_repository(here) or here
    found = discover.by_name(name, project)
    if found is None:
        beside = Path(name).parent
        files = [str(path) for path in beside.glob("*")] if exists(beside) else []
        raise UsageError(
            f"There is no file, folder, skill or imported suite called {name!r}.",
            fix=did_you_mean(name, [*imported.names(), *discover.usual_names(project), *files])
            or "Check the path, or see the names with `evalrun suites list`.",
        )
    return found


def _read(path: Path, around: Neighbourhood, findings: Findings) -> Suite | None:
    if path.name in CASE_FILES and path.is_file():
        return read_case_folder(path.parent, around, findings)
    if not path.is_dir():
        file = _open(path, findings, sure=True)
        return read_suite_file(file, around)[0] if file else None
    if around.skill is None and is_skill(path) and not is_plugin(path):
        around.skill = path
    suites = _read_folder(path, around, findings)
    return combine(suites, path, findings) if suites else None


def _read_folder(folder: Path, around: Neighbourhood, findings: Findings) -> list[Suite]:
    suites: list[Suite] = []
    used: set[Path] = set()
    for path in discover.candidates(folder, around.project):
        if not used.isdisjoint((path, *path.parents)):
            continue
        if is_case_folder(path):
            suites += filter(None, [read_case_folder(path, around, findings)])
        elif file := _open(path, findings, sure=bool(_SURELY_A_SUITE.fullmatch(path.stem))):
            suite, inputs = read_suite_file(file, around)
            suites.append(suite)
            used |= {*inputs, *suite.sources}
    # A fixture that looks like a suite may have been read before the suite that names it.
    own = {suite.path for suite in suites}
    fixtures = {f.source for suite in suites for case in suite.cases for f in case.files} & own
    findings.problems[:] = [at for at in findings.problems if at.path not in used - own | fixtures]
    return [suite for suite in suites if suite.path not in fixtures]


def _open(path: Path, findings: Findings, *, sure: bool) -> SuiteFile | None:
    """Unless `sure`, the file was merely found in a folder, and may be something else."""
    named_so = discover.NAMED_LIKE_A_SUITE.search(path.name)
    text = ""
    try:
        decoded = read_text(path)
        text = decoded.text
        document = parse(text, path.suffix.lower(), lambda name: CASE.meaning(name) == "prompt")
    except Unreadable as error:
        if sure or named_so or _HAS_PROMPTS.search(text):
            findings.problems.append(Problem(path, str(error), error.line))
        return None
    if not sure and not shape.is_suite(document.value):
        if named_so or shape.sample(document.value):
            findings.warn(Problem(path, "this file holds no case with a check, so it is left out"))
        return None
    if decoded.doubt:
        findings.warn(Problem(path, decoded.doubt))
    return SuiteFile(path, document, findings)


def _eval_folders(suite: Suite, project: Path | None) -> set[Path]:
    """The `evals` folders that the suite lies in: their other files are answer keys as well."""
    found = set()
    for start in {source.parent for source in suite.sources}:
        for folder in ancestors(start):
            if any(
                inside and real(inside).is_relative_to(folder) for inside in (project, suite.skill)
            ):
                break
            if folder.name in EVAL_FOLDERS:
                found.add(folder)
                break
    return found
