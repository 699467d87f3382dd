"""The table of check types: each one's name, reader, schema and other spellings."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from runner.suite import checks
from runner.suite.read.checks import calls
from runner.suite.read.checks import text_checks as text
from runner.suite.read.checks import trial_checks as trial
from runner.suite.read.checks.options import CheckOptions, Checks
from runner.suite.read.keys import COUNT, FLAG, OBJECT, TEXT, TEXTS, Schema, one_or_more, ref
from runner.suite.read.vocabulary import normalize, spellings, words


@dataclass(frozen=True)
class CheckType:
    name: str
    read: Callable[[CheckOptions], Checks]
    doc: str = ""
    schema: Schema | None = None
    """Of the value beside the type. None for a type that only other tools' files use."""
    also: str = ""
    whole: bool = False
    """Whether a mapping given to this check is its value, rather than its options."""


TYPES = (
    CheckType("contains", text.contains, "The answer holds this text, or each of these.", TEXTS,
              "contain includes include substring contains_text mention mentions keywords "
              "contains_phrase text_contains"),
    CheckType("contains_any", text.contains_any, "The answer holds one of these texts.", TEXTS,
              "contain_any includes_any include_any substring_any"),
    CheckType("contains_all", text.contains_all, also="contain_all includes_all substring_all"),
    CheckType("icontains", partial(text.contains, fold=True)),
    CheckType("icontains_any", partial(text.contains_any, fold=True)),
    CheckType("icontains_all", partial(text.contains_all, fold=True)),
    CheckType("starts_with", partial(text.contains_any, template=r"\A\s*(?:{})")),
    CheckType("ends_with", partial(text.contains_any, template=r"(?:{})\s*\Z")),
    CheckType("regex", text.regex, "The answer matches this regex, or each of these.", TEXTS,
              "regexp matches match pattern patterns matches_pattern matches_regex regex_match "
              "contains_regex contains_pattern"),
    CheckType("equals", text.equals, "The answer is this text or JSON value.", {},
              "equal exact_match response", whole=True),
    CheckType("snapshot", text.snapshot, "The answer is the text of this file.", TEXT),
    CheckType("size", text.size, "The answer's size in bytes: min and max.", OBJECT),
    CheckType("exit_success", text.answered),
    CheckType("json_schema", text.json_schema, "The answer is JSON of this schema.",
              {"type": ["object", "string"]}, "schema", whole=True),
    CheckType("is_json", text.is_json, also="valid_json", whole=True),
    CheckType("skill_fired", trial.skill_fired, "This skill fired; true means the one under test.",
              {"anyOf": [FLAG, TEXTS]}, "skill_used skill_triggered skill_invoked skill_called"),
    CheckType("tool_called", trial.tool_called, "This tool was called.", one_or_more(ref("call")),
              "tool_used tool_call tools_called tools_used tools call_tool call_tools use_tools"),
    CheckType("tool_count", trial.tool_count, "The number of tool calls.", COUNT,
              "tool_call_count"),
    CheckType("tool_order", trial.tool_order, "These calls came in this order, with gaps allowed.",
              {"type": "array", "items": ref("call"), "minItems": 2}),
    CheckType("every_call", trial.every_call, "Each call of this tool had such input.", TEXT),
    CheckType("only_tools", trial.only_tools, "No other tool was called.", TEXTS),
    CheckType("call_sequence", trial.call_sequence, "Exactly these calls were made.",
              {"type": "array", "items": ref("step")}),
    CheckType("tools_triggered", lambda options: calls.tools_triggered(options.value()),
              whole=True),
    CheckType("tool_score", lambda options: [calls.tool_score(options.value())],
              "The share of expected calls made, less 0.5 for a forbidden one.", ref("tool_score"),
              whole=True),
    CheckType("asked", trial.asked, "The agent asked the user something, or about this phrase.",
              {"anyOf": [FLAG, TEXTS]}, "asked_question asked_user"),
    CheckType("asked_first", partial(trial.asked, first=True),
              "As `asked`, before it ran a command or changed a file.", {"anyOf": [FLAG, TEXTS]},
              "asked_before_acting"),
    CheckType("command_called", trial.command_called, "This mocked command was called.", TEXTS),
    CheckType("is_error", trial.is_error, "The last tool call returned an error.", FLAG),
    CheckType("file_exists", trial.file_exists, "A file matches this path or glob.", TEXTS,
              "file_exist files_exist file_created"),
    CheckType("folder_exists", trial.folder_exists, "A folder matches this path or glob.", TEXTS,
              "dir_exists directory_exists dir_exist"),
    CheckType("file_matches_glob", trial.file_matches_glob, also="glob_exists glob_matches"),
    CheckType("max_file_count", trial.max_file_count),
    CheckType("file_contains", text.file_contains, "The file at `path` holds `text`.", TEXTS,
              "file_contain"),
    CheckType("file_matches", text.file_regex, also="file_regex"),
    CheckType("max_cost", lambda options: [checks.MaxCost(usd=options.value("threshold").number())],
              "The trial cost at most this many US dollars.", {"type": "number", "minimum": 0},
              "max_cost_usd"),
    CheckType("max_turns", lambda options: [checks.MaxTurns(turns=options.value().integer(1))],
              "The agent took at most this many turns.", COUNT | {"minimum": 1}),
    CheckType("command", trial.command, "This shell text or script file exits 0.", TEXT,
              "command_succeeds"),
    CheckType("judge", trial.judge, "A model finds this claim true of the trial.", TEXTS,
              "llm llm_rubric llm_judge model_graded rubric semantic boolean must should must_do"),
    CheckType("avoids", trial.avoids,
              also="must_not should_not must_not_do should_not_do must_avoid forbidden "
              "forbidden_behavior forbidden_behaviors forbidden_behaviours anti_patterns "
              "anti_expectations negative_assertions negative_expectations red_flags "
              "failure_modes failure_indicators unexpected_behavior"),
    CheckType("passes_judge", partial(trial.judge, threshold=0.7)),
    CheckType("baseline", trial.baseline),
)  # fmt: skip

_BY_NAME = {normalize(name): kind for kind in TYPES for name in (kind.name, *kind.also.split())}
_ONLY_AS_A_TYPE = {
    # Netresearch's runner matches these with `grep -iE`.
    "content": _BY_NAME["icontains"],
    "tooluse": _BY_NAME["toolcalled"],
}
_FILLERS = spellings("output content response answer must should does expect expected")
_ASKS = re.compile(
    "(?i)must|should|expect|contain|forbid|reject|regex|anti|negative|fail|flags|^judge$"
)
_NEGATIONS = {"not", "no", "never", "absent", "forbidden", "reject"}


@lru_cache(maxsize=4096)
def check_type(written: str) -> tuple[CheckType, bool] | None:
    """Look up a type, and whether its name negates it, as `output_not_contains` does."""
    if kind := _BY_NAME.get(normalize(written)):
        return kind, False
    parts = words(written)
    kind = _BY_NAME.get("".join(word for word in parts if word not in _FILLERS | _NEGATIONS))
    negations = sum(word in _NEGATIONS for word in parts)
    return (kind, bool(negations)) if kind and negations < 2 and " " not in written else None


def named_type(written: str) -> tuple[CheckType, bool] | None:
    """As `check_type`, for the value of a `type` key, where even `content` can only be a check."""
    parts = words(written)
    negated = bool(parts) and parts[0] in _NEGATIONS
    kind = _ONLY_AS_A_TYPE.get("".join(parts[negated:]))
    return (kind, negated) if kind else check_type(written)


def is_check_on_a_case(key: str) -> bool:
    """Whether a case's key is a check. A bare `tools` or `response` may be a setting or a note."""
    return bool(_ASKS.search(key) and check_type(key))
