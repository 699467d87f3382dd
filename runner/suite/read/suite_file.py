"""Reads a whole suite file: its top-level settings and its lists of cases."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from runner.errors import FailureKind, Problem
from runner.suite.model import Case, CaseFault, Include, Kind, Packages, Suite
from runner.suite.read import shape
from runner.suite.read.case import CaseContext, read_case
from runner.suite.read.keys import DEFAULTS, INCLUDE, PACKAGES, SUITE
from runner.suite.read.node import Findings, Format, Node, SuiteFile
from runner.suite.read.settings import Settings, merged, read_settings, server
from runner.suite.read.skill_locator import SkillLocator
from runner.suite.read.vocabulary import Fields, normalize
from runner.text import counted

_LABELS = {"should_trigger": True, "should_not_trigger": False}
_LIST_LIKE = re.compile("quer(y|ies)|prompts|cases|evals|tests")
_PART_OF_A_SET = re.compile(r"(train|test|dev|val|hold|held)\w*|.*(evals|cases|set)|[a-z]{2}")
_PACKAGE = re.compile(r"[\w@][^\n\0]*")


def read_suite_file(file: SuiteFile, locator: SkillLocator) -> tuple[Suite, set[Path]]:
    """The suite, and the files that it uses as fixtures."""
    root = file.root
    file.format = shape.format_of(root)
    grouped = root.is_mapping and not shape.is_case(root.value)
    top, unknown = SUITE.sort(root, root.entries().values() if grouped else ())
    subject = locator.subject(file.path, top["skill_path"] or top["plugin"] or top["skill"])
    resolver = locator.resolver(file, subject.path)
    whole = top.pick(
        packages=_packages,
        include=_include,
        network=_network,
        allow_hosts=Node.names,
        base_url=_address,
        server=server,
    )
    kind = (
        Kind.BROWSER if "base_url" in whole else Kind.MCP_HOST if "server" in whole else Kind.TASK
    )
    context = CaseContext(
        resolver,
        defaults={"overlays": resolver.overlay(root)},
        kind=kind,
        subject=subject.name,
        routing=shape.is_about_routing(file),
    )
    found = list(_group(top, unknown, context) if grouped else _list(root, context))
    if not found and not file.faults:
        root.fail("the suite has no cases, so there is nothing to run. Add `cases` or `triggers`")
    cases = tuple(_with_ids(found, strict=file.format is Format.EVALRUN))
    if file.format is Format.EVALS and all(case.kind is Kind.TRIGGER for case in cases):
        file.format = Format.TRIGGERS
    suite = Suite(
        name=top["name"].text() if top["name"] else subject.name or default_name(file.path),
        path=file.path,
        format=file.format.value,
        cases=cases,
        sources=tuple(sorted({file.path, *resolver.sources})),
        skill=subject.path,
        **whole,
    )
    return suite, resolver.inputs


def default_name(path: Path) -> str:
    """Name a suite after the nearest part of its path that is not generic, as `evals` is."""
    parts = (path.name.partition(".")[0], *reversed(path.parent.parts))
    general = re.compile(r"(trigger[-_]?)?(evals?|evaluations|tests?|suites?|cases?)?|triggers")
    return next((part for part in parts if not general.fullmatch(part)), path.stem)


def _group(
    fields: Fields, unknown: list[Node], context: CaseContext
) -> Iterator[tuple[Node, Case]]:
    context = replace(context, defaults=_defaults(fields, context))
    for name in fields.known:
        for node in fields.every(name) if name in shape.LISTS else ():
            if name == "skills":
                yield from _by_skill(node, context)
            else:
                yield from _list(node, replace(context, listed_as=_LABELS.get(name)))
    skills = _named_after_skills(unknown, context.subject)
    for node in unknown:
        written = str(node.key)
        misspelt = SUITE.guess(written) and not shape.is_group(node.value)
        if misspelt or node.file.format is Format.EVALRUN:
            SUITE.report(node)
        elif written in skills:
            yield from _inner_group(node, context, written)
        elif shape.holds_cases(node.value) or shape.is_group(node.value):
            yield from _list(node, context)
        elif node.is_list and node.value and _LIST_LIKE.search(normalize(written)):
            node.fail(f"{written!r} is not supported. List cases under `cases` or `triggers`")
        elif not (node.is_list or node.is_mapping):
            node.warn(f"{written!r} means nothing to evalrun and is ignored")
        else:
            SUITE.report(node)


def _defaults(fields: Fields, context: CaseContext) -> Settings:
    if "checks" in fields and shape.has_only_queries(fields.owner.value):
        for node in fields.known.pop("checks"):
            node.warn(f"{node.key!r} is ignored, because a trigger query takes no checks")
    defaults = merged(context.defaults, read_settings(fields, context.resolver))
    if fields["defaults"]:
        given = DEFAULTS.read(fields["defaults"], strict=False)
        defaults = merged(defaults, read_settings(given, context.resolver))
    return defaults


def _named_after_skills(entries: list[Node], subject: str | None) -> set[str]:
    """The keys of groups that each hold one skill's cases, rather than one part of a set."""
    names = {str(node.key) for node in entries if shape.is_group(node.value)}
    if subject:
        return names if subject in names else set()
    return set() if len(names) < 2 or any(map(_PART_OF_A_SET.fullmatch, names)) else names


def _inner_group(
    node: Node, context: CaseContext, skill: str | None
) -> Iterator[tuple[Node, Case]]:
    fields, unknown = SUITE.sort(node, node.entries().values())
    for name in ("packages", "include", "network", "allow_hosts", "base_url", "server"):
        if name in fields:
            fields[name].fail("applies to a whole suite. Move it to the top of the file")
    named = fields["skill"] or (fields["name"] if skill == "" else None)
    skill = named.text() if named else skill or context.skill
    yield from _group(fields, unknown, replace(context, skill=skill))


def _by_skill(node: Node, context: CaseContext) -> Iterator[tuple[Node, Case]]:
    groups = node.entries().items() if node.is_mapping else (("", item) for item in node.items())
    for name, group in groups:
        if group.is_mapping:
            yield from _inner_group(group, context, name)
        elif group.is_list:
            yield from _list(group, replace(context, skill=name))


def _list(node: Node, context: CaseContext) -> Iterator[tuple[Node, Case]]:
    by_id = node.is_mapping and not shape.is_case(node.value) and not shape.is_group(node.value)
    for item in node.entries().values() if by_id else node.items():
        if item.is_list:
            yield from _list(item, context)
        elif not shape.has_prompt(item.value) and shape.is_group(item.value):
            yield from _inner_group(item, context, None)
        elif _is_comment(item) or (by_id and SUITE.is_note(str(item.key))):
            continue
        elif case := _read_or_mark(item, context):
            yield item, case.replace(id=item.key) if by_id and not case.id else case


def _read_or_mark(node: Node, context: CaseContext) -> Case | None:
    """Read one case. A faulty one is marked as such, so that the file's others can still run."""
    findings, before = node.file.findings, len(node.file.findings.problems)
    case = read_case(node, context)
    if not (problems := findings.problems[before:]):
        return case
    findings.of_one_case.update(problems)
    return as_faulty(case or Case(id="", prompt=""), problems, findings)


def as_faulty(case: Case, problems: Sequence[Problem], findings: Findings) -> Case:
    """The case as an error, with only what is needed to select it and report it."""
    of_fixtures = findings.of_fixtures.issuperset(problems)
    first = replace(problems[0], path=Path(problems[0].path.name))
    more = f" (and {counted(len(problems) - 1, 'more problem')})" if problems[1:] else ""
    fault = CaseFault(
        kind=FailureKind.MISSING_FIXTURE if of_fixtures else FailureKind.INVALID_CASE,
        message=f"{first}{more}",
    )
    kept = case.model_dump(include={"id", "prompt", "kind", "tags", "should_trigger", "skill"})
    return Case(**kept, fault=fault)


def _is_comment(node: Node) -> bool:
    return node.is_mapping and bool(node.value) and all(key[:1] in ("_", "/") for key in node.value)


def _with_ids(found: list[tuple[Node, Case]], *, strict: bool) -> Iterator[Case]:
    given = {case.id for _, case in found}
    taken: set[str] = set()
    numbers: Counter[str] = Counter()
    for node, case in found:
        name = case.id
        if name in taken and strict:
            node.child("id").fail(f"another case has the id {name!r}. Change one")
        elif name in taken:
            node.warn(f"another case has the id {name!r}, so this one is numbered")
        stem = name or ("trigger" if case.kind is Kind.TRIGGER else "case")
        while not name or name in taken or (name != case.id and name in given):
            numbers[stem] = max(numbers[stem] + 1, 2 if case.id else 1)
            name = f"{stem}-{numbers[stem]}"
        taken.add(name)
        yield case if name == case.id else case.replace(id=name)


def _include(node: Node) -> Include:
    fields = INCLUDE.read(node)
    return Include(**{name: fields[name].flag() for name in fields.known})


def _packages(node: Node) -> Packages:
    fields = PACKAGES.read(node)
    for item in (item for name in fields.known for item in fields[name].items()):
        if not _PACKAGE.fullmatch(item.text()):
            item.must_be("a package's name, with or without a version")
    return Packages(**{name: fields[name].texts() for name in fields.known})


def _network(node: Node) -> str:
    if node.value not in ("full", "none"):
        node.must_be("full or none")
    return "full" if node.value == "full" else "none"


def _address(node: Node) -> str:
    if not re.match(r"(?i)(https?|file)://", address := node.text().strip()):
        node.must_be("an address that starts with http:// or https://")
    return address
