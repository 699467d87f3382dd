"""From what the user typed to the files and folders that may hold suites."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from runner.paths import shipped
from runner.suite.read.plugin_eval import is_case_folder
from runner.suite.read.subject import enclosing_repository, folders_under
from runner.suite.read.surroundings import EVAL_FOLDERS, exists, real
from runner.suite.skill import is_plugin, is_skill, load_plugin, read_manifest

SUFFIXES = (".yaml", ".yml", ".json", ".jsonc", ".jsonl", ".ndjson", ".csv", ".tsv")
NAMED_LIKE_A_SUITE = re.compile("eval|trigger|suite|case|quer(y|ies)|scenario", re.IGNORECASE)
EXAMPLE = "release-notes"

_NOT_SUITES = re.compile(
    r"\..*|node_modules|results|runs|fixtures?|files|setup|mocks|graders|outputs|.*-workspace"
)
_USUAL_HOMES = (".claude/skills", "skills", *EVAL_FOLDERS)
_OTHER_FILES = ("evalrun.yaml", "eval_metadata.json")


def by_name(name: str, project: Path) -> Path | None:
    """A skill or a suite of this name in the project, else the example that evalrun ships."""
    if not re.fullmatch(r"\w[\w. -]*", name):
        return None
    places = [project / home / name for home in _USUAL_HOMES]
    places += [project / home / f"{name}{end}" for home in (*EVAL_FOLDERS, ".") for end in SUFFIXES]
    if found := next(filter(exists, places), None):
        return found
    for folder in folders_under(project) if enclosing_repository(project) else ():
        if folder.name == name and (is_skill(folder) or is_plugin(folder) or _in_evals(folder)):
            return folder
    return shipped(f"assets/{EXAMPLE}") if name == EXAMPLE else None


def usual_names(project: Path) -> list[str]:
    """Names that `by_name` would find without a search, to suggest in place of a mistyped one."""
    return [path.name for home in _USUAL_HOMES for path in project.glob(f"{home}/[!.]*/")]


def candidates(folder: Path, project: Path | None) -> list[Path]:
    """Files that may be suites, and case folders of `claude plugin eval`; shallow ones first."""
    found = _of_subject(folder, project) if is_skill(folder) or is_plugin(folder) else None
    paths = dict.fromkeys(_walk(folder, project) if found is None else found)
    return sorted(paths, key=lambda path: (len(path.parts), path))


def _of_subject(folder: Path, project: Path | None) -> Iterator[Path]:
    """A skill's other data files are its own business, so only the usual places are searched."""
    homes = [folder / name for name in (*EVAL_FOLDERS, "tests")]
    if is_plugin(folder):
        experimental = read_manifest(folder).get("experimental")
        named = experimental.get("evals") if isinstance(experimental, dict) else None
        homes += [folder / named] if isinstance(named, str) else []
        for skill in load_plugin(folder).skills:
            homes += [skill.path / name for name in EVAL_FOLDERS]
    found = [path for path in _files(folder) if NAMED_LIKE_A_SUITE.search(path.name)]
    for home in homes:
        found += _walk(home, project) if real(home).is_relative_to(folder) else ()
    yield from found or _kept_apart(folder, project)


def _kept_apart(skill: Path, project: Path | None) -> Iterator[Path]:
    """Suites under an `evals` folder further up, in a folder or file named after the skill."""
    for root in dict.fromkeys(filter(None, (*skill.parents[:3], project))):
        for folder in (folder for name in EVAL_FOLDERS for folder in folders_under(root / name)):
            if folder.name == skill.name:
                yield from _walk(folder, project)
                return
            if files := [path for path in _files(folder) if path.stem == skill.name]:
                yield from files
                return


def _walk(top: Path, project: Path | None) -> Iterator[Path]:
    for name, below, _ in os.walk(top):
        folder = Path(name)
        if is_case_folder(folder):
            yield folder
            below.clear()
        elif folder != top and (is_skill(folder) or is_plugin(folder)):
            yield from _of_subject(folder, project)
            below.clear()
        else:
            yield from _files(folder)
            below[:] = [child for child in below if not _NOT_SUITES.fullmatch(child)]


def _files(folder: Path) -> list[Path]:
    return [
        folder / name
        for name in sorted(next(os.walk(folder), ("", [], []))[2])
        if name.lower().endswith(SUFFIXES) and name[0] not in ".~" and name not in _OTHER_FILES
    ]


def _in_evals(folder: Path) -> bool:
    return any(part in EVAL_FOLDERS for part in folder.parts[-3:-1])
