"""One entry of a list of checks: prose, `type: value`, or a mapping with a `type` key.

Whatever is not understood is an error. A check that was skipped would let its case pass.
"""

import re
from typing import Any

from runner.suite.checks import Check, Judge
from runner.suite.read.checks.options import OPTIONS, CheckOptions, Checks
from runner.suite.read.checks.registry import TYPES, CheckType, check_type, named_type
from runner.suite.read.checks.trial_checks import claim
from runner.suite.read.file_resolver import FileResolver
from runner.suite.read.node import Format, Node
from runner.suite.read.vocabulary import Fields, did_you_mean, normalize, only_describes, words

_OWN_NAMES = {kind.name for kind in TYPES if kind.schema is not None}
_BY_NAME = {kind.name: kind for kind in TYPES}
_JUDGE = _BY_NAME["judge"]
_JUDGED = ("judge", "passes_judge", "avoids")
_NEED_NO_VALUE = ("skill_fired", "is_error", "is_json", "exit_success")
_RESTATE = "Restate it with one of evalrun's checks, which `evalrun schema` lists"
_OR_JUDGE = ". To have its text judged as a claim, write `type: judge`"
_LABELS = ("name", "text", "description")
_OPERANDS = {"value", "path", "run", "script", "tool", "before", "min", "max", "count"}
_TYPE_NAME = re.compile(r"[\w-]+", re.ASCII)
# These are searched in a type's words, so that `quantitative` holds no `anti`.
_PROGRAM = re.compile(r"\b(python|(java)?script|shell|bash|command|program|expr|determin)|^code$")
_SEARCH = re.compile(r"\b(i?contain|includ|exclu|regex|match|equal|substring|similar|starts|ends)")
_NEGATIVE = re.compile(r"\b((not?|never|anti)\b|antipattern|negat|absen|forbid|avoid|prohib)")


def read_checks(node: Node, resolver: FileResolver, *, negated: bool = False) -> list[Check]:
    """Read a check or a list of checks. `negated` inverts each one."""
    if _are_named_claims(node):
        node.warn("is read as claims for the judge, each under its name")
        return [
            Judge(criteria=f"{' '.join(words(name))}: {entry.text().strip()}", negate=negated)
            for name, entry in node.entries().items()
        ]
    checks: list[Check] = []
    for item in node.items():
        if item.is_mapping:
            simple = None if negated else _read_simple(item, resolver)
            checks += _read_mapping(item, resolver, negated) if simple is None else simple
        elif item.is_list:
            checks += read_checks(item, resolver, negated=negated)
        elif item.as_flag() is not None:
            item.must_be("a check or a claim in prose")
        else:
            checks.append(claim(item).replace(negate=True) if negated else claim(item))
    return checks


def _are_named_claims(node: Node) -> bool:
    """Whether this maps names to claims, as in `{tone: It is polite, scope: It stays on topic}`."""
    if not node.is_mapping or node.file.format is not Format.EVALS or len(node.value) < 2:
        return False
    return all(
        entry.is_prose
        and not (check_type(name) or OPTIONS.meaning(name) or name in ("type", "kind", "check"))
        and not did_you_mean(name, _OWN_NAMES)
        and not any(kind.search(" ".join(words(name))) for kind in (_PROGRAM, _SEARCH))
        for name, entry in node.entries().items()
    )


def read_entry(entry: Node, resolver: FileResolver) -> list[Check]:
    """Read a check written as one of the case's own keys, as in `must_contain: [...]`."""
    return _read_typed(entry.parent or entry, [entry], [], resolver, negated=False)


def _read_simple(node: Node, resolver: FileResolver) -> Checks | None:
    """Fast path for the form `contains: text`, which most checks of a large suite have."""
    if len(node.value) != 1:
        return None
    ((name, value),) = node.value.items()
    if name not in _OWN_NAMES or not isinstance(value, str):
        return None
    return _BY_NAME[name].read(CheckOptions(Fields(node, {}), resolver, node.child(name)))


def _read_mapping(node: Node, resolver: FileResolver, negated: bool) -> list[Check]:
    entries = [entry for entry in node.entries().values() if not str(entry.key).startswith("_")]
    if len(entries) == 1 and _type_of(entries[0]):
        return _read_typed(node, entries, [], resolver, negated=negated)
    if config := next((each for each in entries if each.key == "config" and each.is_mapping), None):
        entries = [each for each in entries if each is not config] + [*config.entries().values()]
    inner = node.child("not")
    if inner and inner.as_flag() is None:
        rest = [entry for entry in entries if entry.key != "not"]
        options = _options(node, rest, resolver, None, negated=False)
        return _finish(read_checks(inner, resolver, negated=not negated), options, "not")
    if named := _type_entry(entries):
        entries = [entry for entry in entries if entry is not named]
        # waza's `type: text` only says that the checks are listed beside it.
        if named.value != "text" or not any(map(_type_of, entries)):
            return _read_named(named, entries, resolver, negated)
    typed = [entry for entry in entries if _type_of(entry)]
    rest = [entry for entry in entries if entry not in typed]
    if not typed and {"tool", "arguments"} <= {OPTIONS.meaning(_key(entry)) for entry in rest}:
        options = _options(node, rest, resolver, None, negated)
        return _finish(_BY_NAME["tool_called"].read(options), options, "a tool call")
    if typed:
        return _read_typed(node, typed, rest, resolver, negated=negated)
    return _read_prose(node, rest, resolver, negated)


def _read_named(
    named: Node, entries: list[Node], resolver: FileResolver, negated: bool
) -> list[Check]:
    written = named.text()
    known = named_type(written)
    if (not known or known[0].name not in _JUDGED) and _only_labels(written, entries):
        named.warn(f"the type {written!r} has only prose to go on, so that is judged")
        negative = (known and known[1]) or _NEGATIVE.search(" ".join(words(written)))
        known = _BY_NAME["avoids" if negative else "judge"], False
    if not known:
        prose = any(entry.is_prose and entry.key in ("text", "assertion") for entry in entries)
        hint = did_you_mean(written, _OWN_NAMES) or _RESTATE + prose * _OR_JUDGE
        named.fail(f"unknown check type {written!r}. {hint}")
        return []
    kind, opposite = known
    options = _options(named.parent or named, entries, resolver, None, negated != opposite, kind)
    return _finish(kind.read(options), options, written)


def _type_entry(entries: list[Node]) -> Node | None:
    by_key = {normalize(str(entry.key)): entry for entry in entries if isinstance(entry.value, str)}
    check = by_key.get("check")
    if check and _TYPE_NAME.fullmatch(check.value.strip()) and "type" not in by_key:
        return check
    return by_key.get("type") or by_key.get("kind")


def _type_of(entry: Node) -> tuple[CheckType, bool] | None:
    # Beside a description, these list the words that prove it.
    listed = entry.key in ("required", "forbidden") and entry.is_list
    if listed and entry.parent and entry.parent.child("description"):
        return _BY_NAME["contains"], entry.key == "forbidden"
    if entry.key in ("match", "baseline") or _is_regex_flag(entry):
        return None
    return check_type(str(entry.key))


def _is_regex_flag(entry: Node) -> bool:
    """As in `{contains: a|b, regex: true}`, where `regex` is an option and not what to find."""
    if entry.key != "regex" or not entry.parent or not isinstance(entry.data(), bool):
        return False
    others = (key for key in entry.parent.value if key != "regex")
    return any(check_type(key) or OPTIONS.meaning(key) == "value" for key in others)


def _only_labels(written: str, entries: list[Node]) -> bool:
    """Whether the type is just a category for a prose claim, as `type: quality` is."""
    meanings = {OPTIONS.meaning(_key(entry)): entry for entry in entries}
    prose = meanings.get("text") or meanings.get("criteria") or meanings.get("description")
    if not prose or prose.file.format in (Format.EVALRUN, Format.PLUGIN_EVAL):
        return False
    if not prose.is_prose or _OPERANDS & meanings.keys():
        return False
    known, phrase = check_type(written), " ".join(words(written))
    if OPTIONS.sort(prose, (entry for entry in entries if entry.key != "check"))[1]:
        return False
    if _PROGRAM.search(phrase) or (known and known[0].name in _NEED_NO_VALUE):
        return False
    return prose.key not in ("text", "check") or not (
        _SEARCH.search(phrase) or (not known and did_you_mean(written, _OWN_NAMES))
    )


def _key(entry: Node) -> str:
    """Return the entry's key. A `check` that names no type counts as `criteria`."""
    return "criteria" if entry.key == "check" else str(entry.key)


def _read_typed(
    node: Node, typed: list[Node], rest: list[Node], resolver: FileResolver, *, negated: bool
) -> list[Check]:
    checks: list[Check] = []
    for entry in typed:
        kind, opposite = _type_of(entry) or (_JUDGE, False)
        weighed = kind.name in _JUDGED and any(item.is_mapping for item in entry.items())
        several = entry.is_list and (kind.name == "passes_judge" or weighed)
        for value in entry.items() if several else [entry]:
            if value.is_mapping and not kind.whole:
                owner, given, own = value, None, [*value.entries().values()]
            else:
                owner, given, own = node, value, []
            # mcp-server-tester puts a snapshot's sanitizers among the case's other checks.
            shared = [e for e in rest if e.key != "snapshotSanitizers" or kind.name == "snapshot"]
            options = _options(owner, shared + own, resolver, given, negated != opposite, kind)
            checks += _finish(kind.read(options), options, str(entry.key))
    return checks


def _read_prose(
    node: Node, entries: list[Node], resolver: FileResolver, negated: bool
) -> list[Check]:
    meanings = {OPTIONS.meaning(_key(entry)) for entry in entries}
    if meanings & {"criteria", "text", "description"}:
        options = _options(node, entries, resolver, None, negated, _JUDGE)
        return _finish(_JUDGE.read(options), options, "a claim in prose")
    unknown = OPTIONS.sort(node, entries)[1]
    for entry in unknown:
        written = str(entry.key)
        quote = "If this is a claim in prose, put quotes around it" if " " in written else ""
        hint = quote or did_you_mean(written, _OWN_NAMES) or _RESTATE
        entry.fail(f"unknown check type {written!r}. {hint}")
    if not unknown:
        node.fail(f"says nothing to check. {_RESTATE}")
    return []


def _options(
    owner: Node,
    entries: list[Node],
    resolver: FileResolver,
    given: Node | None,
    negated: bool,
    kind: CheckType | None = None,
) -> CheckOptions:
    switches = [entry for entry in entries if _is_regex_flag(entry)]
    fields, unknown = OPTIONS.sort(owner, (entry for entry in entries if entry not in switches))
    fields.known |= {"is_regex": switches} if switches else {}
    judged = kind is not None and kind.name in _JUDGED
    lenient = judged and owner.file.format is not Format.PLUGIN_EVAL
    for entry in unknown:
        if entry.key == "check":
            fields.known.setdefault("criteria" if judged else "value", []).append(entry)
        else:
            foreign = owner.file.format not in (Format.EVALRUN, Format.PLUGIN_EVAL)
            harmless = foreign and only_describes(str(entry.key))
            structured = entry.is_list or entry.is_mapping
            OPTIONS.report(entry, strict=not harmless and (structured or not lenient))
    options = CheckOptions(fields, resolver, given)
    options.negated = negated != options.flag("negate")
    return options


def _finish(checks: Checks, options: CheckOptions, written: str) -> list[Check]:
    """Apply the options common to all checks, and report any option that the reader did not use."""
    fields = options.fields
    if not fields.known and not options.negated:
        return list(checks)
    shared: dict[str, Any] = {}
    labels = {name: fields.every(name) for name in _LABELS if name not in options.used}
    names = [str(node.value) for node in labels.pop("name", []) if isinstance(node.value, str)]
    prose = [node.text(blank=True) for nodes in labels.values() for node in nodes if node]
    if checks and isinstance(checks[0], Judge):
        # An id such as `a1` would hide the claim in reports.
        own = options.node.file.format in (Format.EVALRUN, Format.PLUGIN_EVAL)
        shared = {"name": names[0]} if names and own else {}
        checks = [_with_detail(check, "\n".join(prose)) for check in checks]
    elif prose or names:
        shared["name"] = (prose or names)[0]
    if "weight" in fields:
        shared["weight"] = options["weight"].positive()
    if "required" in fields and options["required"].as_flag() is not True:
        options["required"].warn("evalrun has no optional checks, so this one counts")
    shared |= _arm(options)
    for name in fields.known.keys() - options.used - set(_LABELS):
        if entry := fields[name]:
            entry.fail(f"{entry.key!r} does not apply to {written}. Remove it")
    return [check.replace(**shared, negate=check.negate != options.negated) for check in checks]


def _with_detail(check: Check, detail: str) -> Check:
    if not isinstance(check, Judge) or detail in check.criteria:
        return check
    return check.replace(criteria=f"{check.criteria}\n{detail}")


def _arm(options: CheckOptions) -> dict[str, bool]:
    if "skill_arm_only" in options.fields:
        return {"skill_arm_only": options.flag("skill_arm_only")}
    if "arm" not in options.fields:
        return {}
    if options["arm"].value not in ("with-only", "both"):
        options["arm"].must_be("with-only or both")
    return {"skill_arm_only": options["arm"].value == "with-only"}
