"""One entry of a list of checks: prose, `type: value`, or a mapping with a `type` key.

Whatever is not understood is an error. A check that was skipped would let its case pass.
"""

import re
from typing import Any

from runner.suite.checks import Check, Judge, ToolCalled
from runner.suite.read.check_options import OPTIONS, Options
from runner.suite.read.check_types import TYPES, CheckType, check_type
from runner.suite.read.node import Format, Node
from runner.suite.read.surroundings import Surroundings
from runner.suite.read.vocabulary import did_you_mean, squash

_OWN_NAMES = [kind.name for kind in TYPES if kind.schema is not None]
_BY_NAME = {kind.name: kind for kind in TYPES}
_JUDGE = _BY_NAME["judge"]
_LABELS = ("name", "text", "description")
_MECHANICAL = re.compile(
    "contain|includ|regex|match|equal|exist|count|length|json|file|script|command|tool|exit|python"
    "|shell|program|code|assert|determin|similar|^no|neg|absen|forbid|exclu|^min|^max|snapshot"
)


def read_checks(node: Node, surroundings: Surroundings, *, negated: bool = False) -> list[Check]:
    checks: list[Check] = []
    for item in node.items():
        if item.is_list:
            checks += read_checks(item, surroundings, negated=negated)
        elif item.is_mapping:
            checks += _read_mapping(item, surroundings, negated)
        elif item.as_flag() is not None:
            item.must_be("a check or a claim in prose")
        else:
            checks.append(Judge(criteria=item.text().strip(), negate=negated))
    return checks


def read_entry(entry: Node, surroundings: Surroundings) -> list[Check]:
    """A check that stands among a case's own keys, as in `must_contain: [...]`."""
    return _read_typed(entry.parent or entry, [entry], [], surroundings, negated=False)


def _read_mapping(node: Node, surroundings: Surroundings, negated: bool) -> list[Check]:
    entries = [entry for entry in node.entries().values() if not str(entry.key).startswith("_")]
    if config := next((each for each in entries if each.key == "config" and each.is_mapping), None):
        entries = [each for each in entries if each is not config] + [*config.entries().values()]
    inner = node.child("not")
    if inner and inner.as_flag() is None:
        rest = [entry for entry in entries if entry.key != "not"]
        options = _options(node, rest, surroundings, None, negated=False)
        return _finish(read_checks(inner, surroundings, negated=not negated), options, "not")
    if named := _type_entry(entries):
        entries = [entry for entry in entries if entry is not named]
        if known := check_type(named.text()):
            options = _options(node, entries, surroundings, None, negated != known[1], known[0])
            return _finish(list(known[0].read(options)), options, str(named.value))
        if not _only_labels(named, entries):
            return []
    typed = [entry for entry in entries if _type_of(entry)]
    rest = [entry for entry in entries if entry not in typed]
    if typed:
        return _read_typed(node, typed, rest, surroundings, negated=negated)
    return _read_prose(node, rest, surroundings, negated)


def _type_entry(entries: list[Node]) -> Node | None:
    by_key = {squash(str(entry.key)): entry for entry in entries if isinstance(entry.value, str)}
    if (check := by_key.get("check")) and " " not in check.value.strip() and "type" not in by_key:
        return check
    return by_key.get("type") or by_key.get("kind")


def _type_of(entry: Node) -> tuple[CheckType, bool] | None:
    if entry.key in ("required", "forbidden") and entry.is_list:
        return _BY_NAME["contains"], entry.key == "forbidden"
    if entry.key in ("match", "baseline"):
        return None
    return check_type(str(entry.key))


def _only_labels(named: Node, entries: list[Node]) -> bool:
    """Whether a type that is no known check merely sorts a claim, as `type: quality` does."""
    written = named.text()
    if squash(written) == "text" and any(map(_type_of, entries)):
        return True
    meanings = {OPTIONS.meaning(_key(entry)): entry for entry in entries}
    claim = meanings.get("text") or meanings.get("criteria") or meanings.get("description")
    hint = did_you_mean(written, _OWN_NAMES)
    unknown = OPTIONS.sort(entry for entry in entries if entry.key != "check")[1]
    if (
        claim
        and " " in str(claim.value).strip()
        and not (hint or unknown or {"value", "path", "run", "script"} & meanings.keys())
        and not _MECHANICAL.search(squash(written))
    ):
        named.warn(f"the type {written!r} is taken as a label, and its claim is judged")
        return True
    named.fail(f"unknown check type {written!r}. {hint or _known_types()}")
    return False


def _key(entry: Node) -> str:
    """Where `check` does not name a type, it holds the claim."""
    return "criteria" if entry.key == "check" else str(entry.key)


def _known_types() -> str:
    return "Restate it with one of evalrun's checks, which `evalrun schema` lists"


def _read_typed(
    node: Node, typed: list[Node], rest: list[Node], surroundings: Surroundings, *, negated: bool
) -> list[Check]:
    checks: list[Check] = []
    for entry in typed:
        kind, opposite = _type_of(entry) or (_JUDGE, False)
        several = entry.is_list and kind.name == "passes_judge"
        for value in entry.items() if several else [entry]:
            if value.is_mapping and not kind.whole:
                owner, given, own = value, None, [*value.entries().values()]
            else:
                owner, given, own = node, value, []
            # mcp-server-tester puts a snapshot's sanitizers among the case's other checks.
            shared = [e for e in rest if e.key != "snapshotSanitizers" or kind.name == "snapshot"]
            options = _options(owner, shared + own, surroundings, given, negated != opposite, kind)
            checks += _finish(list(kind.read(options)), options, str(entry.key))
    return checks


def _read_prose(
    node: Node, entries: list[Node], surroundings: Surroundings, negated: bool
) -> list[Check]:
    meanings = {OPTIONS.meaning(_key(entry)) for entry in entries}
    if meanings & {"criteria", "text", "description"}:
        options = _options(node, entries, surroundings, None, negated, _JUDGE)
        return _finish(list(_JUDGE.read(options)), options, "a claim in prose")
    unknown = OPTIONS.sort(entries)[1]
    for entry in unknown:
        written = str(entry.key)
        quote = "If this is a claim in prose, put quotes around it" if " " in written else ""
        hint = quote or did_you_mean(written, _OWN_NAMES) or _known_types()
        entry.fail(f"unknown check type {written!r}. {hint}")
    if not unknown:
        node.fail(f"says nothing to check. {_known_types()}")
    return []


def _options(
    owner: Node,
    entries: list[Node],
    surroundings: Surroundings,
    given: Node | None,
    negated: bool,
    kind: CheckType | None = None,
) -> Options:
    fields, unknown = OPTIONS.sort(entries)
    fields.owner = owner
    lenient = kind is _JUDGE and owner.file.format is not Format.PLUGIN_EVAL
    for entry in unknown:
        if entry.key == "check":
            fields.known.setdefault("criteria" if kind is _JUDGE else "value", []).append(entry)
        else:
            OPTIONS.report(entry, strict=not lenient or entry.is_list or entry.is_mapping)
    options = Options(fields, surroundings, given)
    options.negated = negated != options.flag("negate")
    return options


def _finish(checks: list[Check], options: Options, written: str) -> list[Check]:
    """Apply what every check can say, and refuse an option that this one has no use for."""
    fields = options.fields
    shared: dict[str, Any] = {}
    if labels := [name for name in _LABELS if name in fields and name not in options.used]:
        # A sentence says more in a report than an id does.
        label = options[labels[0] if labels[0] != "name" or len(labels) == 1 else labels[1]]
        if label and checks and isinstance(checks[0], Judge) and label.key not in ("name", "id"):
            detail = label.text(blank=True)
            checks = [_with_detail(check, detail) for check in checks]
        elif label:
            shared["name"] = label.text(blank=True)
    if "weight" in fields:
        shared["weight"] = options["weight"].positive()
    if "required" in fields and options["required"].as_flag() is not True:
        options["required"].warn("evalrun has no optional checks, so this one counts")
    arm_only = _arm_only(checks, options)
    if arm_only is not None:
        shared["skill_arm_only"] = arm_only
    for name in fields.known.keys() - options.used - set(_LABELS):
        if entry := fields[name]:
            entry.fail(f"{entry.key!r} does not apply to {written}. Remove it")
    if options.negated:
        return [check.replace(**shared, negate=not check.negate) for check in checks]
    return [check.replace(**shared) for check in checks] if shared else checks


def _with_detail(check: Check, detail: str) -> Check:
    if not isinstance(check, Judge) or detail in check.criteria:
        return check
    return check.replace(criteria=f"{check.criteria}\n{detail}")


def _arm_only(checks: list[Check], options: Options) -> bool | None:
    if "skill_arm_only" in options.fields:
        return options.flag("skill_arm_only")
    if "arm" in options.fields:
        if options["arm"].value not in ("with-only", "both"):
            options["arm"].must_be("with-only or both")
        return bool(options["arm"].value == "with-only")
    first = checks[0] if checks else None
    calls_skill = isinstance(first, ToolCalled) and first.call and first.call.name == "Skill"
    return True if calls_skill else None
