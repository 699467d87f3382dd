"""Readers for the checks that look at text."""

import re
from functools import partial
from typing import Any

from runner.parsing.tree import ParseError, plain
from runner.parsing.yaml_text import parse_yaml
from runner.suite import checks
from runner.suite.checks import Target
from runner.suite.read.checks import calls, regexes
from runner.suite.read.checks.options import ANSWER, CheckOptions, Checks
from runner.suite.read.file_resolver import exists, workspace_path
from runner.suite.read.node import Format, Node
from runner.suite.read.vocabulary import Key, Vocabulary

_SANITIZER = Vocabulary(Key("pattern"), Key("replacement"), Key("remove"))
_WORDS_IN_A_PHRASE = 5
_HEX = "[0-9a-fA-F]"
_NAMED_SANITIZERS = {
    "timestamp": (r"\b[0-9]{10,13}\b", "[TIMESTAMP]"),
    "uuid": (rf"\b{_HEX}{{8}}(?:-{_HEX}{{4}}){{3}}-{_HEX}{{12}}\b", "[UUID]"),
    "iso-date": (r"\b\d{4}-\d\d-\d\d(?:T[\d:]{8}(?:\.\d+)?(?:Z|[+-][\d:]{4,5})?)?\b", "[ISO_DATE]"),
    "objectId": (rf"\b{_HEX}{{24}}\b", "[OBJECT_ID]"),
    "jwt": (r"\b(?:eyJ[\w-]*\.){2}[\w-]+\b", "[JWT]"),
}


def _ignores_case(options: CheckOptions, target: Target) -> bool:
    if "case_sensitive" in options.fields:
        return not options.flag("case_sensitive")
    # dotnet's runner ignores case in the answer, though not in files.
    usual = options.node.file.format is Format.DOTNET and target.source == "answer"
    return options.flag("ignore_case") if "ignore_case" in options.fields else usual


def contains(options: CheckOptions, *, fold: bool = False) -> Checks:
    target = options.target() or ANSWER
    fold = _ignores_case(options, target) or fold
    if _asks_for_regex(options):
        return pattern_in_lines(options, fold=fold)
    return [_sought(node, fold, target) for node in options.values("text")]


def _asks_for_regex(options: CheckOptions) -> bool:
    """As in `{value: a|b, regex: true}`, or with `flags`, which plain text has no use for."""
    return options.flag("is_regex") or (
        "flags" in options.fields and regexes.is_declared(options.value())
    )


def _is_regex(node: Node) -> bool:
    """Whether what a check for plain text looks for is a regex. Warns where that is in doubt."""
    text = node.text()
    if not regexes.has_special_characters(text):
        return False
    if regexes.is_declared(node):
        if not (valid := regexes.is_valid(text)):
            node.warn("is not a valid regex, so it is searched for word for word")
        return valid
    if node.file.format is Format.EVALS and regexes.has_inline_flags(text):
        node.warn("starts as only a regex does, so it is matched as one")
        return True
    if regexes.resembles(text):
        node.warn("looks like a regex, but is searched for word for word. Use `regex` to match it")
    return False


def _sought(node: Node, fold: bool, target: Target) -> checks.Contains | checks.Regex:
    if node.is_mapping and [*node.value] in (["regex"], ["pattern"]):
        pattern = calls.pattern(node.child(*node.value))
        return checks.Regex(pattern=pattern, flags="i" * fold, target=target)
    if _is_regex(node):
        return checks.Regex(pattern=node.text(), flags="m" + "i" * fold, target=target)
    if node.file.format is not Format.EVALRUN and len(node.text().split()) > _WORDS_IN_A_PHRASE:
        node.warn("reads like a claim, but is searched for word for word")
    return checks.Contains(text=node.text(), ignore_case=fold, target=target)


def contains_all(options: CheckOptions, *, fold: bool = False) -> Checks:
    if options.negated:
        options.node.fail("could mean none of these or not all of them. Use not_contains for none")
    return contains(options, fold=fold)


def contains_any(options: CheckOptions, *, fold: bool = False, template: str = "{}") -> Checks:
    target = options.target() or ANSWER
    flags = "i" if _ignores_case(options, target) or fold else ""
    declared = options.flag("is_regex")
    either = "|".join(
        f"(?:{calls.pattern(node)})" if declared or _is_regex(node) else re.escape(node.text())
        for node in options.values("text")
    )
    found = checks.Regex(pattern=template.format(either), flags=flags, target=target)
    return [found] if either else []


def pattern_in_lines(options: CheckOptions, *, fold: bool = False) -> Checks:
    """Read a regex in a text or claim check. As in other tools, `^` and `$` match per line."""
    return regex(options, usual_flags="m" + "i" * fold)


def regex(options: CheckOptions, *, usual_flags: str = "") -> Checks:
    target = options.target() or ANSWER
    flags = options["flags"].text(blank=True) if options["flags"] else usual_flags
    flags += "i" if _ignores_case(options, target) and "i" not in usual_flags else ""
    count = options["count"].integer() if options["count"] else None
    match = options["match"].text() if options["match"] else "contains"
    if counted := re.fullmatch(r"count: ?([0-9]{1,9})", match):
        count = int(counted[1])
    elif match not in ("contains", "not_contains"):
        options["match"].must_be("contains, not_contains or count:N")
    make = partial(checks.Regex, flags=flags, count=count, target=target)
    return [
        make(pattern=calls.pattern(node, flags), negate=match == "not_contains")
        for node in options.values("text")
    ]


def file_regex(options: CheckOptions) -> Checks:
    options["path"].text()
    return regex(options)


def equals(options: CheckOptions) -> Checks:
    node = options.value("text")
    if isinstance(node.value, str) and regexes.is_declared(node):
        return contains_any(options, template=r"\A\s*(?:{})\s*\Z")
    value = node.data() if node.is_mapping or node.is_list else node.text(blank=True)
    return [checks.Equals(value=value, target=options.target() or ANSWER)]


def size(options: CheckOptions) -> Checks:
    least, most = options.bounds(unless_given=None)
    return [checks.Size(min_bytes=least, max_bytes=most, target=options.target() or ANSWER)]


def answered(options: CheckOptions) -> Checks:
    return [checks.Size(min_bytes=1, negate=options.is_negated())]


def is_json(options: CheckOptions) -> Checks:
    if options.value().is_mapping:
        return json_schema(options)
    target = options.target() or ANSWER
    return [checks.JsonSchema(definition={}, target=target, negate=options.is_negated())]


def file_contains(options: CheckOptions) -> Checks:
    path = workspace_path(options["path"])
    if options.flag("ignore_case") or _asks_for_regex(options):
        return contains(options)
    return [
        checks.Regex(pattern=node.text(), flags="m", target=Target(source="file", path=path))
        if _is_regex(node)
        else checks.FileContains(path=path, text=node.text())
        for node in options.values("text")
    ]


def json_schema(options: CheckOptions) -> Checks:
    from jsonschema import SchemaError, validators

    node = options.value()
    definition: Any = node.data()
    try:
        if not node.is_mapping:
            if not node.text().endswith((".json", ".yaml", ".yml")):
                node.must_be("a JSON Schema or its file (one registered in code cannot be read)")
            definition = plain(parse_yaml(options.resolver.read_hidden(node)))
        if not isinstance(definition, dict) or not isinstance(definition.get("$schema", ""), str):
            raise ParseError("it must be a mapping")
        validators.validator_for(definition).check_schema(definition)
    except (SchemaError, ParseError) as error:
        node.fail(f"is not a valid JSON Schema: {getattr(error, 'message', error)}")
        definition = {}
    return [checks.JsonSchema(definition=definition, target=options.target() or ANSWER)]


def snapshot(options: CheckOptions) -> Checks:
    """Read a snapshot check. Its file is beside the suite, or in Playwright's snapshot folder."""
    node, folder = options.value(), options.resolver.file.parent
    homes = (folder, *sorted(folder.glob("*snapshots*")), *sorted(folder.glob("*/*snapshots*")))
    found = next(filter(exists, (home / node.text() for home in homes)), None)
    if found is None:
        node.warn(f"the snapshot {node.text()!r} was not found, so this check cannot be measured")
    stored = checks.Snapshot(
        file=node.text(),
        text=options.resolver.read_hidden(node, str(found)) if found else None,
        sanitizers=tuple(map(_sanitizer, options["sanitizers"].items())),
        target=options.target() or ANSWER,
    )
    return [stored]


def _sanitizer(node: Node) -> checks.Sanitizer:
    if not node.is_mapping:
        if node.text() not in _NAMED_SANITIZERS:
            node.must_be(f"{', '.join(_NAMED_SANITIZERS)}, or a mapping")
        pattern, replacement = _NAMED_SANITIZERS.get(node.text(), (None, ""))
        return checks.Sanitizer(pattern=pattern, replacement=replacement)
    fields = _SANITIZER.read(node)
    if "remove" in fields and "pattern" not in fields:
        return checks.Sanitizer(remove=fields["remove"].texts())
    replacement = fields["replacement"].text(blank=True) if fields["replacement"] else "[SANITIZED]"
    if re.search(r"\$[\d&<]", replacement):
        fields["replacement"].fail("is used as it stands, so it cannot name a group of the regex")
    return checks.Sanitizer(pattern=calls.pattern(fields["pattern"]), replacement=replacement)
