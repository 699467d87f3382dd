"""Shell text that runs a script of the skill's, or one that lies beside the suite.

Neither is in the workspace: the suite is hidden from the agent, and a baseline has no skill. So
the reader notes where each such script is, and the sandbox lends a copy while the text runs.
"""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

from runner.catalog import EVAL_FOLDERS
from runner.suite.checks import Command, Script, ScriptHome
from runner.suite.model import Case
from runner.suite.read.file_resolver import real

SKILL_DIR = "CLAUDE_SKILL_DIR"

_STARTS_A_COMMAND = r"(?:^|[;&|(`!{]|\b(?:if|then|elif|else|while|until|do|time|exec|env)\s)[ \t]*+"
_ASSIGNMENTS = r"(?:\w+=[^\s;&|]*+[ \t]++|timeout[ \t]++\d\S*+[ \t]++)*+"
_INTERPRETER = r"(?:python[\d.]*|node|bash|sh|zsh|source|ruby|perl|php|deno|bun|tsx|npx|uv|pytest)"
_SCRIPT = r"\.?\.?[\w./-]*\.(?:[cm]?[jt]s|py|sh|bash|rb|pl|php)"
_RUN = re.compile(
    rf"""{_STARTS_A_COMMAND}{_ASSIGNMENTS}(?:
        {_INTERPRETER}(?:[ \t]++[\w=.:-]++)*?[ \t]++(?P<argument>"{_SCRIPT}"|'{_SCRIPT}'|{_SCRIPT})
        | (?P<program>[\w.-]++/[\w./-]++)
    )(?=[\s;&|)`<>]|$)""",
    re.VERBOSE | re.MULTILINE,
)
_INSTALLED = re.compile(r"\A\.claude/skills/([^/]+)/")


def scripts_run(text: str) -> Iterator[tuple[str, tuple[int, int]]]:
    """Yield each file that shell text runs, as a program or with an interpreter, and its span.

    A file that is only read, as in `test -f a.py`, is the agent's work and is not yielded.
    """
    for found in _RUN.finditer(text):
        group = "argument" if found["argument"] else "program"
        yield found[group].strip("\"'"), found.span(group)


def with_fallbacks(text: str, fallbacks: Mapping[str, tuple[str, str]]) -> str:
    """Return text that runs a script's fallback where the workspace lacks the script.

    A fallback is a variable that holds a folder, and a path within that folder.
    """
    for path, (start, end) in reversed(list(scripts_run(text))):
        if path in fallbacks:
            variable, within = fallbacks[path]
            other = f'"${variable}"/{shlex.quote(within)}'
            choice = f'"$([ -e {path} ] && echo {path} || echo {other})"'
            text = text[:start] + choice + text[end:]
    return text


def with_script_homes(case: Case, suite: Path, skill: Path | None, project: Path | None) -> Case:
    """Return the case with each script told where the scripts that it runs are.

    `suite` is the folder that the case's file lies in.
    """
    commands = [check for check in case.checks if isinstance(check, Command)]
    if not (commands or case.setup or case.solution or case.teardown):
        return case
    return case.map_scripts(_ScriptFinder(case, suite, skill and real(skill), project).placed)


class _ScriptFinder:
    def __init__(self, case: Case, suite: Path, skill: Path | None, project: Path | None) -> None:
        self._case = case
        self._skill = skill
        self._project = project
        evals = next((up for up in (suite, *suite.parents[:3]) if up.name in EVAL_FOLDERS), None)
        # The suite's folder first, so that an imported suite takes its graders along.
        self._hidden = [home for home in (evals, skill) if home]
        holds_home_folder = real(Path.home()).is_relative_to(suite)
        self._homes = self._hidden if holds_home_folder else [*self._hidden, suite]
        self._bases = [base for base in (suite, skill, project) if base]

    def placed(self, script: Script) -> Script:
        if script.text.startswith("#!") and not re.match(r"#!.*\b(ba|z)?sh\b", script.text):
            return script
        homes: dict[Path, dict[str, str]] = {}
        if self._skill and SKILL_DIR in script.text and SKILL_DIR not in self._case.env:
            homes[self._skill] = {}
        for written, _ in scripts_run(script.text):
            file = None if self._is_in_workspace(written) else self._find(written)
            if file and (home := next(filter(file.is_relative_to, self._homes), None)):
                homes.setdefault(home, {})[written] = file.relative_to(home).as_posix()
        found = (
            ScriptHome(folder=home, scripts=scripts, is_skill=home == self._skill)
            for home, scripts in homes.items()
        )
        return script.replace(homes=tuple(found))

    def _find(self, written: str) -> Path | None:
        installed = _INSTALLED.match(written.removeprefix("./"))
        if installed and self._skill and installed[1] == self._skill.name:
            places = [self._skill / installed.string[installed.end() :]]
        else:
            places = [base / written for base in self._bases]
        return next((real(place) for place in places if _is_file(place)), None)

    def _is_in_workspace(self, written: str) -> bool:
        """Whether the case, or the part of the project that the agent sees, has this file."""
        path = PurePosixPath(written)
        if path.is_absolute() or any(_is_file(top / path) for top in self._case.overlays):
            return True
        for fixture in self._case.files:
            inside = path.is_relative_to(fixture.path) and path.relative_to(fixture.path)
            if inside and (not fixture.source or _is_file(fixture.source / inside)):
                return True
        file = real(self._project / path) if self._project else None
        return bool(file and _is_file(file) and not any(map(file.is_relative_to, self._hidden)))


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path raises on an overlong name)
