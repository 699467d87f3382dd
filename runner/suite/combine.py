"""Several suites from one folder, as one."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from runner.errors import Problem
from runner.suite.model import Case, Include, Packages, Suite
from runner.suite.read.node import Findings
from runner.suite.read.suite_file import default_name
from runner.suite.skill import is_plugin, is_skill, load_skill


def combine(suites: Sequence[Suite], folder: Path, findings: Findings) -> Suite:
    skill = _common_subject(suites)
    names = {suite.name for suite in suites}
    return Suite(
        name=names.pop() if len(names) == 1 else default_name(folder),
        path=folder,
        format=", ".join(dict.fromkeys(suite.format for suite in suites)),
        cases=tuple(_cases(suites, folder, skill)),
        sources=_union(suite.sources for suite in suites),
        skill=skill,
        empty_workspace=all(suite.empty_workspace for suite in suites),
        packages=Packages(
            **{
                kind: _union(getattr(suite.packages, kind) for suite in suites)
                for kind in Packages.model_fields
            }
        ),
        allow_hosts=_union(suite.allow_hosts for suite in suites),
        include=_agreed(suites, "include", findings, unset=Include()),
        network=_agreed(suites, "network", findings),
        base_url=_agreed(suites, "base_url", findings),
        server=_agreed(suites, "server", findings),
    )


def _union(groups: Iterator[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(item for group in groups for item in group))


def _agreed(suites: Sequence[Suite], name: str, findings: Findings, unset: Any = None) -> Any:
    setters = [suite for suite in suites if getattr(suite, name) != unset]
    for suite in setters[1:]:
        if getattr(suite, name) != getattr(setters[0], name):
            message = f"differs from that in {setters[0].path}. Run these suites one at a time"
            findings.problems.append(Problem(suite.path, message, field=name))
    return getattr(setters[0], name) if setters else unset


def _common_subject(suites: Sequence[Suite]) -> Path | None:
    """The one skill, or else the plugin or folder that holds them all."""
    subjects = {suite.skill for suite in suites if suite.skill}
    if len(subjects) < 2:
        return next(iter(subjects), None)
    common = Path(os.path.commonpath(list(subjects)))
    return common.parent if is_plugin(common.parent) else common


def _cases(suites: Sequence[Suite], folder: Path, subject: Path | None) -> Iterator[Case]:
    uses = Counter(case.id for suite in suites for case in suite.cases)
    taken = set(uses)
    for suite in suites:
        own = suite.skill
        skill = load_skill(own).name if own and own != subject and is_skill(own) else None
        relative = Path(os.path.relpath(suite.path.parent / suite.path.stem, folder))
        parts = [part for part in relative.parts if part not in ("evals", "skills", "..")]
        for case in suite.cases:
            name = case.id
            if uses[name] > 1:
                name = "/".join((*(parts or ["evals"]), name))
                while name in taken:
                    name += "+"
                taken.add(name)
            changed = name != case.id or (skill and not case.skill)
            yield case.replace(id=name, skill=case.skill or skill) if changed else case
