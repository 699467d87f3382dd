"""Whether a skill should fire on a prompt, and which: the many ways that suites say it."""

import re
from dataclasses import dataclass

from runner.suite.checks import Check, SkillFired
from runner.suite.read.node import Node
from runner.suite.read.vocabulary import Fields, spellings, squash

_FIRES = spellings("trigger triggers triggered should_trigger fire fires activate activated invoke")
_QUIET = spellings("""
    no_trigger not_trigger non_trigger not_triggered should_not_trigger do_not_trigger dont_trigger
    no_fire not_fire no_activate not_activate
""")
_NOBODY = spellings("none null no_route no_skill nothing")
_LABELLING = {"should_trigger", "should_not_trigger", "expected_skill", "expect"}
_SKILL_NAME = re.compile(r"[a-z][a-z0-9_:-]*")


@dataclass(frozen=True)
class Label:
    fires: bool
    skills: tuple[str, ...] = ()
    """Any one of these satisfies it. Empty stands for the skill under test."""
    nobody: bool = False
    """No skill of the set may fire."""


def read_label(fields: Fields, *, listed_as: bool | None, routing: bool) -> Label | None:
    """`listed_as` is the label of the list that the case is in, if that has one.

    `routing` says that a bare word under `expect` is the name of a skill.
    """
    if listed_as is None and _LABELLING.isdisjoint(fields.known):
        return None
    flags = [] if listed_as is None else [listed_as]
    flags += [_flag(node) for node in fields.every("should_trigger") if node]
    flags += [not _flag(node) for node in fields.every("should_not_trigger") if node]
    winners = _winners(fields["expected_skill"]) if "expected_skill" in fields else None
    if "expect" in fields and is_label(expect := fields["expect"], routing=routing):
        if (said := _word(expect)) is None:
            winners = _winners(expect)
        else:
            flags.append(said)
    if len(set(flags)) > 1:
        fields.owner.fail("says both that the skill should and that it should not fire. Keep one")
    if not flags and winners is None:
        return None
    fires = flags[0] if flags else bool(winners)
    skills = winners or fields["skill"].names()
    if fires and winners == ():
        fields.owner.fail("should trigger, yet expects no skill. Name the skill")
    if not fires and winners:
        # The skill named is the one that should win instead, so it is not the one to stay quiet.
        skills = fields["skill"].names()
    return Label(fires, skills, nobody=winners == () and not skills)


def label_in_type(fields: Fields) -> Label | None:
    """`type: negative` is the label of a case that says nothing else; beside checks, a note."""
    said = {_word(node) for node in fields.every("type") if node} - {None}
    return Label(bool(said.pop()), fields["skill"].names()) if len(said) == 1 else None


def is_label(expect: Node, *, routing: bool) -> bool:
    if expect.is_list:
        return routing and all(_SKILL_NAME.fullmatch(str(name)) for name in expect.value)
    if not isinstance(expect.value, str | bool):
        return routing and not expect
    word = str(expect.value).strip()
    named = bool(_SKILL_NAME.fullmatch(word)) or expect.as_flag() is not None
    return squash(word) in _FIRES | _QUIET or (routing and named)


def _word(node: Node) -> bool | None:
    word = squash(str(node.value))
    if word in _FIRES or word == "positive":
        return True
    return False if word in _QUIET or word == "negative" else node.as_flag()


def _flag(node: Node) -> bool:
    said = _word(node)
    return node.flag() if said is None else said


def _winners(node: Node) -> tuple[str, ...]:
    skills = tuple(name for name in node.names() if squash(name) not in _NOBODY)
    if skills and len(skills) < len(node.names()):
        node.fail("accepts both a skill and none, which is not supported. Keep one")
    return skills


def as_check(label: Label, subject: str | None, node: Node) -> Check:
    """The label of a case that has other checks too."""
    skill = label.skills[0] if label.skills else None
    if len(label.skills) > 1:
        node.fail("a case with checks can expect only one skill. Use `skill_fired` for each")
    if label.fires and skill and subject and skill.rpartition(":")[2] != subject:
        node.warn(
            f"expects a skill other than {subject}, so the check is that {subject} stays quiet"
        )
        return SkillFired(negate=True, skill_arm_only=True)
    return SkillFired(skill=skill, negate=not label.fires, skill_arm_only=True)
