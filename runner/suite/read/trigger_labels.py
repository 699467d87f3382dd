"""Reads trigger labels, in their many spellings: which skill should fire on a prompt, if any."""

import re
from dataclasses import dataclass

from runner.suite.checks import Check, SkillFired
from runner.suite.read.node import Node
from runner.suite.read.vocabulary import Fields, normalize, spellings

_FIRES = spellings("trigger triggers triggered should_trigger fire fires activate activated invoke")
_QUIET = spellings("""
    no_trigger not_trigger non_trigger not_triggered should_not_trigger do_not_trigger dont_trigger
    no_fire not_fire no_activate not_activate
""")
_NOBODY = spellings("none null no_route no_skill nothing neither")
LABEL_KEYS = {"should_trigger", "should_not_trigger", "expected_skill", "forbidden_skills"}
_LABELLING = {*LABEL_KEYS, "expect"}
_SKILL_NAME = re.compile(r"[a-z][a-z0-9_:-]*")


@dataclass(frozen=True)
class TriggerLabel:
    """Which skills should or should not fire on a prompt."""

    fires: bool
    skills: tuple[str, ...] = ()
    """Any one of these satisfies it. Empty stands for the skill under test."""
    nobody: bool = False
    """No skill of the set may fire."""
    forbidden: tuple[str, ...] = ()
    """Other skills that must not fire."""


def read_label(fields: Fields, *, listed_as: bool | None, routing: bool) -> TriggerLabel | None:
    """`listed_as` is the label of the list that the case is in, if that has one.

    `routing` says that a bare word under `expect` is the name of a skill.
    """
    if listed_as is None and _LABELLING.isdisjoint(fields.known):
        return None
    flags, winners, losers = _labels(fields)
    flags += [] if listed_as is None else [listed_as]
    if "expect" in fields and is_label(expect := fields["expect"], routing=routing):
        if (flag := _word(expect)) is None:
            winners = _winners(expect)
        else:
            flags.append(flag)
    if len(set(flags)) > 1:
        fields.owner.fail("says both that the skill should and that it should not fire. Keep one")
    if not flags and winners is None and not losers:
        return None
    fires = flags[0] if flags else bool(winners)
    skills = winners or fields["skill"].names()
    if fires and winners == ():
        fields.owner.fail("should trigger, yet expects no skill. Name the skill")
    if not fires and winners:
        # The skill named is the one that should win instead, so it is not the one to stay quiet.
        skills = fields["skill"].names()
    if fires and (both := set(skills) & set(losers)):
        fields.owner.fail(f"says both that {min(both)} should and should not fire. Keep one")
    if not fires and not skills and not flags:
        skills = tuple(losers[:1])
    forbidden = tuple(dict.fromkeys(name for name in losers if name not in skills))
    return TriggerLabel(fires, skills, nobody=winners == () and not skills, forbidden=forbidden)


def _labels(fields: Fields) -> tuple[list[bool], tuple[str, ...] | None, list[str]]:
    """Return each flag that is given, the skills that should win, and those that must not fire."""
    flags: list[bool] = []
    winners = _winners(fields["expected_skill"]) if "expected_skill" in fields else None
    losers: list[str] = []
    for node in filter(None, fields.every("should_trigger")):
        if winners is None and _names_skills(node, fields):
            winners = _winners(node)
        else:
            flags.append(_flag(node))
    quiet = (*fields.every("should_not_trigger"), *fields.every("forbidden_skills"))
    for node in filter(None, quiet):
        if _names_skills(node, fields):
            losers += node.names()
        else:
            flags.append(not _flag(node))
    return flags, winners, losers


def are_skill_names(value: object) -> bool:
    return isinstance(value, list) and all(_SKILL_NAME.fullmatch(str(name)) for name in value)


def _names_skills(node: Node, fields: Fields) -> bool:
    """Whether a key that usually holds a flag names skills. A lone word may be a mistyped flag."""
    if node.is_list or node.is_mapping:
        return are_skill_names(node.value)
    if _word(node) is not None or not are_skill_names(list(node.names())):
        return False
    labelling = _LABELLING & fields.known.keys()
    return len(labelling) > 1 or "forbidden_skills" in labelling or not node.value.isalpha()


def label_in_type(fields: Fields) -> TriggerLabel | None:
    """Read `type: positive` or `type: negative` as a label, for a case with no other checks."""
    flag = {_word(node) for node in fields.every("type") if node} - {None}
    return TriggerLabel(bool(flag.pop()), fields["skill"].names()) if len(flag) == 1 else None


def is_label(expect: Node, *, routing: bool) -> bool:
    if expect.is_list:
        return routing and are_skill_names(expect.value)
    if not isinstance(expect.value, str | bool):
        return routing and not expect
    word = str(expect.value).strip()
    named = bool(_SKILL_NAME.fullmatch(word)) or expect.as_flag() is not None
    return normalize(word) in _FIRES | _QUIET or (routing and named)


def _word(node: Node) -> bool | None:
    word = normalize(str(node.value))
    if word in _FIRES or word == "positive":
        return True
    return False if word in _QUIET or word == "negative" else node.as_flag()


def _flag(node: Node) -> bool:
    flag = _word(node)
    return node.flag() if flag is None else flag


def _winners(node: Node) -> tuple[str, ...]:
    skills = tuple(name for name in node.names() if normalize(name) not in _NOBODY)
    if skills and len(skills) < len(node.names()):
        node.fail("accepts both a skill and none, which is not supported. Keep one")
    return skills


def as_checks(label: TriggerLabel, subject: str | None, node: Node) -> list[Check]:
    """Convert a label to `skill_fired` checks, for a case that has other checks too."""
    quiet = [SkillFired(skill=name, negate=True, skill_arm_only=True) for name in label.forbidden]
    skill = label.skills[0] if label.skills else None
    if len(label.skills) > 1:
        node.fail("a case with checks can expect only one skill. Use `skill_fired` for each")
    if label.fires and skill and subject and skill.rpartition(":")[2] != subject:
        node.warn(
            f"expects a skill other than {subject}, so the check is that {subject} stays quiet"
        )
        return [SkillFired(negate=True, skill_arm_only=True), *quiet]
    return [SkillFired(skill=skill, negate=not label.fires, skill_arm_only=True), *quiet]
