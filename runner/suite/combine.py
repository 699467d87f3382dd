"""Several suites as one, with an id of its own for each case."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from runner.catalog.skill import is_plugin
from runner.errors import Problem
from runner.suite.collect import Found
from runner.suite.model import Case, Include, Packages, Suite
from runner.suite.read.suite_file import as_faulty, default_name
from runner.text import short_path

_FOR_THE_WHOLE_RUN = {"include": Include(), "network": None, "base_url": None, "server": None}


def agree_on_settings(found: Sequence[Found]) -> dict[str, Any]:
    """Return the settings that a run has only one of. A suite that wants another cannot run."""
    agreed = {}
    for name, unset in _FOR_THE_WHOLE_RUN.items():
        setters = [each for each in found if getattr(each.suite, name) != unset]
        agreed[name] = getattr(setters[0].suite, name) if setters else unset
        for each in (each for each in setters if getattr(each.suite, name) != agreed[name]):
            first = short_path(setters[0].suite.path)
            message = f"differs from that in {first}. Run these suites one at a time"
            problem = Problem(each.suite.path, message, field=name)
            each.findings.problems.append(problem)
            cases = (as_faulty(case, [problem], each.findings) for case in each.suite.cases)
            each.suite = each.suite.replace(cases=tuple(cases))
    return agreed


def combine(suites: Sequence[Suite], path: Path, cases: Sequence[Case], **settings: Any) -> Suite:
    names = {suite.name for suite in suites}
    return Suite(
        name=names.pop() if len(names) == 1 else default_name(path),
        path=path,
        format=", ".join(dict.fromkeys(suite.format for suite in suites if suite.format)),
        cases=tuple(cases),
        sources=_union(suite.sources for suite in suites),
        empty_workspace=all(suite.empty_workspace for suite in suites if suite.format),
        packages=Packages(
            **{
                kind: _union(getattr(suite.packages, kind) for suite in suites)
                for kind in Packages.model_fields
            }
        ),
        allow_hosts=_union(suite.allow_hosts for suite in suites),
        **settings,
    )


def _union(groups: Iterator[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(item for group in groups for item in group))


def common_subject(subjects: set[Path]) -> Path | None:
    """The one skill, or else the plugin or folder that holds them all."""
    if len(subjects) < 2:
        return next(iter(subjects), None)
    common = Path(os.path.commonpath(list(subjects)))
    return common.parent if is_plugin(common.parent) and not is_plugin(common) else common


def distinct_ids(found: Sequence[Found], folder: Path) -> Iterator[str]:
    """Yield an id for each case, in order. Ids that clash get their file's path in front."""
    uses = Counter(case.id for each in found for case in each.suite.cases)
    kept = Counter(case.id for each in found if each.keeps_ids for case in each.suite.cases)
    taken = set(uses)
    for each in found:
        path, is_unread = each.suite.path, not each.suite.format
        relative = Path(os.path.relpath(path.parent / ("" if is_unread else path.stem), folder))
        parts = [part for part in relative.parts if part not in ("evals", "skills", "..")]
        for case in each.suite.cases:
            name = case.id
            if (kept if each.keeps_ids else uses)[name] > 1 or (is_unread and parts):
                name = "/".join((*(parts or ["evals"]), name))
                while name in taken:
                    name += "+"
                taken.add(name)
            yield name
