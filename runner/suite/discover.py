"""Resolves the user's paths and names, and lists the files and folders that may be suites."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from pathlib import Path

from runner.catalog import EVAL_FOLDERS, Catalog, Folder
from runner.catalog.skill import is_skill, read_manifest
from runner.errors import SuiteError, UsageError
from runner.paths import shipped
from runner.suite import imported
from runner.suite.formats.registry import CaseFormat, identify
from runner.suite.read.file_resolver import exists, real
from runner.suite.read.skill_locator import enclosing_repository
from runner.suite.read.vocabulary import did_you_mean
from runner.text import short_path

SUFFIXES = (".yaml", ".yml", ".json", ".jsonc", ".jsonl", ".ndjson", ".csv", ".tsv")
NAMED_LIKE_A_SUITE = re.compile("eval|trigger|suite|case|quer(y|ies)|scenario", re.IGNORECASE)
SURELY_A_SUITE = re.compile(r"(.+[._-])?(evals?|triggers?|suite)", re.IGNORECASE)
EXAMPLE = "release-notes"

_ABOUT_TESTING = re.compile(
    r"(.*[._-])?(eval(uation)?s?|test(s|ing)?|triggers?|scenarios|benchmarks?)([._-].*)?",
    re.IGNORECASE,
)
_SAMPLES = {"assets", "templates", "examples", "vendor"}
_USUAL_HOMES = (".claude/skills", "skills", *EVAL_FOLDERS)
_OTHER_FILES = ("evalrun.yaml", "eval_metadata.json")


class Location(Enum):
    """Where a file lies, which decides how likely it is to be a suite."""

    USUAL = auto()
    """Outside any skill or plugin, or in the `evals/` or `tests/` of one."""
    UNUSUAL = auto()
    """Elsewhere in a skill or plugin, under a name that is about testing."""
    SKILL_FILES = auto()
    FIXTURES = auto()


@dataclass(frozen=True)
class Candidate:
    """A file that may be a suite, or a folder that is one case."""

    path: Path
    place: Location
    folder: Folder
    format: CaseFormat | None = None
    """None for a file to parse as JSON, YAML or CSV."""

    @property
    def skip_reason(self) -> str | None:
        if self.place is Location.SKILL_FILES:
            return "it lies among the skill's own files. Move it to evals/, or name it to run it"
        if self.place is Location.FIXTURES and self.folder.fixtures:
            where = short_path(self.folder.fixtures)
            return f"it lies in {where}, which holds fixtures or results. Name it to run it"
        return None


def locate(name: str | Path, project: Path | None) -> Path:
    """Return the file or folder that a path or name stands for."""
    path = Path(name) if exists(Path(name)) else _by_name(str(name), project)
    # A linked file's fixtures are those beside the link, and a linked skill's plugin is too.
    keeps_place = not path.is_dir() or (path.is_symlink() and is_skill(path))
    return real(path.parent) / path.name if keeps_place else real(path)


def is_imported(name: str | Path) -> bool:
    return not exists(Path(name)) and imported.has(str(name))


def _by_name(name: str, project: Path | None) -> Path:
    here = real(Path.cwd())
    project = project or enclosing_repository(here) or here
    is_a_name = re.fullmatch(r"\w[\w.: -]*", name)
    if is_a_name and (found := _in_usual_place(name, project)):
        return found
    catalog = Catalog.around(project if enclosing_repository(project) else None)
    if is_a_name and (found := _in_catalog(name, catalog)):
        return found
    if name == EXAMPLE:
        return shipped(f"assets/{EXAMPLE}")
    beside = Path(name).parent
    known = [*imported.names(), *(entry.skill.name for entry in catalog.entries)]
    known += [path.name for home in _USUAL_HOMES for path in project.glob(f"{home}/[!.]*/")]
    known += [str(path) for path in beside.glob("*")] if exists(beside) else []
    raise UsageError(
        f"There is no file, folder, skill or imported suite called {name!r}.",
        fix=did_you_mean(name, known)
        or "Check the path, or see the names with `evalrun suites list`.",
    )


def _in_usual_place(name: str, project: Path) -> Path | None:
    places = [project / home / name for home in _USUAL_HOMES]
    places += [project / home / f"{name}{end}" for home in (*EVAL_FOLDERS, ".") for end in SUFFIXES]
    return next(filter(exists, places), None)


def _in_catalog(name: str, catalog: Catalog) -> Path | None:
    plugins = [path for path in catalog.plugins if path.name == name]
    skills = catalog.named(name)
    if len(skills) > 1 and not plugins:
        places = " and ".join(short_path(entry.place) for entry in skills)
        raise UsageError(f"{places} are each called {name!r}.", fix="Give the path of one.")
    found = [*plugins, *(entry.place for entry in skills)]
    found += [e.plugin.path for e in catalog.entries if e.plugin and e.plugin.name == name]
    folders = (folder.path for folder in catalog.folders if folder.path.name == name)
    found += [path for path in folders if not set(path.parts[-3:-1]).isdisjoint(EVAL_FOLDERS)]
    return next(iter(found), None)


def candidates(folders: Iterable[Folder], catalog: Catalog) -> list[Candidate]:
    """Return what may be a suite in those folders of the catalog, shallow ones first."""
    found: list[Candidate] = []
    covered: set[Path] = set()
    manifest_home = cache(_manifest_home)
    for folder in folders:
        if folder.path.parent in covered or catalog.is_second_name(folder.path):
            covered.add(folder.path)
            continue
        place = _place(folder, manifest_home(folder.plugin))
        may_be_a_case = place is not Location.SKILL_FILES and folder.path != folder.owner
        if may_be_a_case and (case := identify(folder.path, (*folder.files, *folder.folders))):
            found.append(Candidate(folder.path, place, folder, case))
            covered.add(folder.path)
        else:
            found += _files(folder, place, catalog)
    return sorted(found, key=lambda each: (len(each.path.parts), each.path.parts))


def _manifest_home(plugin: Path | None) -> Path | None:
    """The folder that a plugin's manifest names for its evals."""
    try:
        manifest = read_manifest(plugin) if plugin else {}
    except SuiteError:
        return None  # The catalog reports it.
    match manifest:
        case {"experimental": {"evals": str(named)}} if plugin and "\0" not in named:
            return real(plugin / named)
    return None


def _place(folder: Folder, manifest_home: Path | None) -> Location:
    if folder.fixtures and folder.fixtures != manifest_home:
        return Location.FIXTURES
    below = folder.path.parts[len(folder.owner.parts) :] if folder.owner else ()
    if not below or below[0] in (*EVAL_FOLDERS, "tests"):
        return Location.USUAL
    if manifest_home and folder.path.is_relative_to(manifest_home):
        return Location.USUAL
    if any(map(_ABOUT_TESTING.fullmatch, below)) and _SAMPLES.isdisjoint(below):
        return Location.UNUSUAL
    return Location.SKILL_FILES


def _files(folder: Folder, place: Location, catalog: Catalog) -> Iterator[Candidate]:
    # A skill's other data files are its own business, so there only a telling name counts.
    any_name = place in (Location.USUAL, Location.UNUSUAL) and folder.path != folder.owner
    for name in folder.files:
        if name[0] in ".~" or name in _OTHER_FILES or name.endswith("schema.json"):
            continue
        is_data = name.lower().endswith(SUFFIXES)
        if not is_data and not any_name:
            continue
        path = folder.path / name
        if place is Location.FIXTURES and _is_suite_among_fixtures(path, folder, catalog):
            yield Candidate(path, Location.UNUSUAL, folder)
        elif any_name or NAMED_LIKE_A_SUITE.search(name):
            is_in_skill = folder.owner == folder.skill
            own = Location.UNUSUAL if place is Location.SKILL_FILES and not is_in_skill else place
            if (known := identify(path)) or is_data:
                yield Candidate(known.path if known else path, own, folder, known)


def _is_suite_among_fixtures(file: Path, folder: Folder, catalog: Catalog) -> bool:
    """Whether this is a query file kept in `fixtures/`, or in skill-creator's workspace."""
    home = folder.fixtures
    if home and home.name in ("fixture", "fixtures"):
        in_sample_skill = folder.owner and folder.owner.is_relative_to(home)
        return not in_sample_skill and bool(catalog.named(file.stem))
    is_workspace = folder.path == home and home.name.endswith("-workspace")
    return is_workspace and "trigger" in file.stem and bool(SURELY_A_SUITE.fullmatch(file.stem))


def is_about_tests(candidate: Candidate) -> bool:
    """Whether its name, or that of a folder just above it, suggests a test."""
    path = candidate.path
    return bool(NAMED_LIKE_A_SUITE.search(path.name)) or any(
        map(_ABOUT_TESTING.fullmatch, path.parts[-4:-1])
    )
