"""The JSON Schema of evalrun's own format, made from the tables that the readers use."""

from collections.abc import Iterable

from runner.suite.read import keys
from runner.suite.read.checks import calls
from runner.suite.read.checks.options import OPTIONS
from runner.suite.read.checks.registry import TYPES
from runner.suite.read.keys import FLAG, OBJECT, TEXT, Schema, one_or_more, ref
from runner.suite.read.vocabulary import Key

_NOTES = {name: {"description": "A note for people."} for name in ("description", "notes")}


def suite_schema(external_host: Schema = OBJECT) -> Schema:
    """`external_host` describes that block, which belongs to the desktop host."""
    settings = {key.name for key in keys.SETTINGS}
    suite = _object(key for key in keys.SUITE.keys if key.name not in settings)
    case = _object(keys.CASE.keys)
    case["properties"]["query"] = case["properties"]["prompt"]
    prompted = [{"required": [name]} for name in ("prompt", "query", "turns", "call")]
    labelled = [{"required": [name]} for name in ("should_trigger", "expected_skill")]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "An evalrun suite",
        **suite,
        "anyOf": [{"required": ["cases"]}, {"required": ["triggers"]}],
        "$defs": {
            "case": case | {"anyOf": prompted},
            "trigger": ref("case") | {"anyOf": labelled},
            "defaults": _object(keys.SETTINGS),
            "check": _check(),
            "options": _object((*OPTIONS.keys, Key("command", "A mocked command's name.", TEXT))),
            "call": _text_or(calls.CALL.keys, "name"),
            "step": _step(),
            "tool_score": _object(calls.TOOL_SCORE.keys),
            "file": _text_or(keys.FILE.keys),
            "script": _text_or(keys.SCRIPT.keys),
            "mock": _text_or(keys.MOCK.keys, "server", "name", "reply"),
            "command_mock": _object(keys.COMMAND_MOCK.keys, "command"),
            "command_reply": _text_or(keys.COMMAND_REPLY.keys),
            "user": _text_or(keys.USER.keys, "description"),
            "server": _object(keys.SERVER.keys),
            "direct_call": _object(keys.DIRECT_CALL.keys, "tool"),
            "container": _text_or(keys.CONTAINER.keys),
            "packages": _object(keys.PACKAGES.keys),
            "include": _object(keys.INCLUDE.keys),
            "externalHost": external_host,
        },
    }


def _object(known: Iterable[Key], *required: str) -> Schema:
    described = {k.name: {"description": k.doc, **k.schema} for k in known if k.schema is not None}
    return {
        "type": "object",
        "properties": _NOTES | described,
        "patternProperties": {"^[_$]": {}},
        "additionalProperties": False,
    } | ({"required": list(required)} if required else {})


def _text_or(known: Iterable[Key], *required: str) -> Schema:
    return {"anyOf": [TEXT, _object(known, *required)]}


def _check() -> Schema:
    options = ref("options")
    own = [
        Key(kind.name, kind.doc, kind.schema if kind.whole else {"anyOf": [kind.schema, options]})
        for kind in TYPES
        if kind.schema is not None
    ]
    negation = {"anyOf": [FLAG, one_or_more(ref("check"))]}
    own.append(Key("not", "Each check under this must fail.", negation))
    mapping = _object((*OPTIONS.keys, *own)) | {"anyOf": [{"required": [key.name]} for key in own]}
    return {"anyOf": [{"type": "string", "description": "A claim for a model to judge."}, mapping]}


def _step() -> Schema:
    steps = {"type": "array", "items": ref("step")}
    groups = (
        Key("ordered", "Steps that come in this order.", steps),
        Key("unordered", "Steps that come in any order.", steps),
    )
    return _text_or((*calls.STEP.keys, *groups))
