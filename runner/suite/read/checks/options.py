"""The options that a check can have, such as `weight` or `ignore_case`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from runner.suite.checks import Check, Target
from runner.suite.read.file_resolver import FileResolver, workspace_path
from runner.suite.read.keys import (
    COUNT,
    FLAG,
    OBJECT,
    POSITIVE,
    SECONDS,
    SHARE,
    TEXT,
    one_or_more,
    ref,
)
from runner.suite.read.node import Format, Node
from runner.suite.read.vocabulary import Fields, Key, Vocabulary, did_you_mean, normalize

Checks = Sequence[Check]
ANSWER = Target()

_TARGETS: dict[str, dict[str, Any]] = {
    "answer output response last_message final_answer final_message full all": {},
    "first_line subject": {"part": "first_line"},
    "after_first_line body": {"part": "after_first_line"},
    "trace transcript": {"source": "trace"},
    "created_paths files": {"source": "created_paths"},
    "mock_calls": {"source": "mock_calls"},
}
TARGET_NAMES = [names.split()[0] for names in _TARGETS]
_BY_NAME = {normalize(name): value for names, value in _TARGETS.items() for name in names.split()}
_FILE_TARGET = Vocabulary(Key("source"), Key("path", also="file"))

OPTIONS = Vocabulary(
    Key("name", "What to call the check in reports.", TEXT, "label id"),
    Key("weight", "Its share of the score; 1 unless given.", POSITIVE),
    Key("negate", "Pass where the check would fail.", FLAG, "not negated invert"),
    Key("skill_arm_only", "Leave it out when arms are compared.", FLAG),
    Key("in", "The text to look at.", {"enum": TARGET_NAMES}, "target focus scope"),
    Key("path", "The workspace file to look at: a path or a glob.", TEXT,
        "file target_file file_path glob file_pattern"),
    Key("text", "The text to find.", TEXT, "assertion expectation claim statement"),
    Key("ignore_case", "Ignore upper and lower case.", FLAG, "case_insensitive"),
    Key("flags", "Regex flags: i, m, s, x.", TEXT),
    Key("count", "Exactly this many.", COUNT, "exact times"),
    Key("min", "At least this many.", COUNT, "min_bytes min_calls min_count"),
    Key("max", "At most this many.", COUNT, "max_bytes max_calls max_count"),
    Key("tool", "The tool's name.", TEXT, "tool_name"),
    Key("arguments", "A subset of the call's input.", OBJECT, "args params parameters"),
    Key("input_pattern", "A regex over the call's input as compact JSON.", TEXT, "input_match"),
    Key("match", "A regex over a mocked command's arguments.", TEXT),
    Key("before", "Count only the questions asked before this call.", one_or_more(ref("call"))),
    Key("created", "Count only a file that the agent made.", FLAG),
    Key("run", "Shell text.", TEXT, "command cmd"),
    Key("script", "A script file beside the suite.", TEXT),
    Key("timeout", "Seconds for the command; 120 unless given.", SECONDS, "timeout_seconds"),
    Key("criteria", "The claim to judge.", TEXT, "rubric rubrics prompt criterion"),
    Key("reference", "A good answer, for the judge to compare with.", TEXT),
    Key("threshold", "Pass at this score, in place of the judge's verdict.", SHARE),
    Key("votes", "How many judgements to ask for.", COUNT | {"minimum": 1}, "reps"),
    Key("partial_credit", "Count the judge's score, not only its verdict.", FLAG),
    Key("sanitizers", "What to take out before comparing with a snapshot.", {"type": "array"},
        "snapshotSanitizers"),
    Key("value", also="values pattern patterns regex substring needle expected keywords schema "
        "skill tools regexp regexes content_pattern phrase phrases"),
    Key("is_regex", also="use_regex"),
    Key("description"),
    Key("case_sensitive"),
    Key("arm"),
    Key("exists"),
    Key("after"),
    Key("baseline_file"),
    Key("required", also="critical"),
    Key("model", also="provider"),
    notes="message metric evidence passed",
)  # fmt: skip


@dataclass
class CheckOptions:
    """One check's value and options. Records which were read, so unused ones are reported."""

    fields: Fields
    resolver: FileResolver
    given: Node | None
    """The value that stands with the type, as in `contains: x`."""
    negated: bool = False
    used: set[str] = field(default_factory=set)

    @property
    def node(self) -> Node:
        return self.fields.owner

    def __getitem__(self, name: str) -> Node:
        self.used.add(name)
        if len(same := self.fields.every(name)) > 1 and name not in ("name", "model"):
            same[1].fail(f"says the same thing as {same[0].key!r}. Keep one")
        return self.fields[name]

    def flag(self, name: str) -> bool:
        return name in self.fields and self[name].flag()

    def value(self, *also: str) -> Node:
        """What the check is about: beside its type, under `value`, or under one of `also`."""
        if self.given is not None:
            return self.given
        return self[next((name for name in ("value", *also) if name in self.fields), "value")]

    def values(self, *also: str) -> list[Node]:
        node = self.value(*also)
        if not node:
            node.must_be("what the check looks for")
        # Other tools' authors keep an empty `must_not_contain` on every case, as a blank to fill.
        elif node.value == [] and (self.given is None or node.file.format is Format.EVALRUN):
            node.fail("is empty, so it would check nothing. Fill it in or remove it")
        return node.items()

    def target(self) -> Target | None:
        if "path" in self.fields:
            return Target(source="file", path=workspace_path(self["path"]))
        if "in" not in self.fields:
            return None
        node = self["in"]
        if node.is_mapping:
            fields = _FILE_TARGET.read(node)
            if fields["source"].value not in (None, "file"):
                fields["source"].must_be("file")
            return Target(source="file", path=workspace_path(fields["path"]))
        if re.search(r"\.\w+$", node.text()):
            return Target(source="file", path=workspace_path(node))
        if (known := _BY_NAME.get(normalize(written := node.text()))) is None:
            hint = did_you_mean(written, TARGET_NAMES) or f"Use {', '.join(TARGET_NAMES)} or `path`"
            node.fail(f"unknown target {written!r}. {hint}")
        return Target(**known or {})

    def is_negated(self) -> bool:
        """Whether a check that needs no value is negated, as in `is_error: false`."""
        return bool(self.value()) and not self.value().flag()

    def bounds(self, unless_given: int | None) -> tuple[int, int | None]:
        if self["count"]:
            return self["count"].integer(), self["count"].integer()
        most = self["max"].integer() if self["max"] else None
        # `max: 0` alone means "never", which a least count of 1 would make impossible.
        least = self["min"].integer() if self["min"] else 0 if most == 0 else unless_given or 0
        if most is not None and least > most:
            self["min"].fail(f"is more than `max`, {most}, so this check could never pass")
        elif most is None and least == 0:
            if unless_given is None:
                self.node.fail("needs a `min` above 0, or a `max`")
            self.node.warn("has `min: 0` and no `max`, so it cannot fail. Add `max: 0` for never")
        return least, most
