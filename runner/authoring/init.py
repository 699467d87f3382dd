"""The suite that `evalrun init` writes."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from runner.authoring.drafting import Draft, QueryKind
from runner.catalog.skill import Skill
from runner.errors import UsageError
from runner.suite.load import read_suites
from runner.text import one_line, printable

_SUITE_FILE, _TRIGGERS_FILE = "evals.yaml", "triggers.yaml"

_TASKS = """\
# `evalrun check` shows how this file is read, and `evalrun schema` lists every key.

# Tasks: does the skill do the job? Add --baseline to see what it changes.
cases:
  - id: first-task
    # Replace this with a real request, in a user's words.
    prompt: {prompt}
    # Fixtures lie beside this file, and are copied into the agent's workspace.
    # files: [fixtures/input.txt]
    checks:
      - skill_fired: {name}
      # Check the result too. These cost nothing:
      # - contains: "words that the answer must hold"
      # - not: {{contains: "words that it must not"}}
      # - file_exists: output.md
      # And a model judges what only prose can say:
      # - judge: The answer starts with the conclusion

"""
_QUERIES = "# Trigger queries: does it fire when it should, and only then?\n"
_PLACEHOLDERS = """\
# Aim for about ten of each. `evalrun init --generate` has a model draft them.
triggers:
  # This one repeats the description, so it is too easy. Say it as a user would.
  - query: {query}
    should_trigger: true
  # Near misses teach the most: requests that sound alike, but need something else.
  - query: "What is the difference between a process and a thread?"
    should_trigger: false
"""
_GROUPS = {
    QueryKind.SHOULD_FIRE: ("It should fire.", "true", "model-written"),
    QueryKind.NEAR_MISSES: (
        "Near misses: alike, but not its job.",
        "false",
        "model-written, near-miss",
    ),
    QueryKind.UNRELATED: ("Unrelated.", "false", "model-written"),
}


def choose_files(names: Sequence[str], *, drafting: bool) -> dict[Path, Skill]:
    """Return the file to write for the one skill named, or for each of many that has no suite."""
    reading = read_suites(names)
    entries = reading.catalog.entries
    if not entries:
        raise UsageError(
            f"{' and '.join(names)} holds no skill.",
            fix="Give a folder with a SKILL.md, or one that has such folders in it.",
        )
    suites = {entry: reading.files[case] for case, entry in reading.skills.items()}
    if len(entries) == 1:
        (entry,) = entries
        return {_choose_file(entry.skill, suites.get(entry), drafting=drafting): entry.skill}
    files = {e.skill.path / "evals" / _SUITE_FILE: e.skill for e in entries if e not in suites}
    if files := {file: skill for file, skill in files.items() if not os.path.lexists(file)}:
        return files
    raise UsageError(
        f"Each of the {len(entries):,} skills has a suite already. Nothing was written.",
        fix="Name one skill with --generate to draft more trigger queries for it.",
    )


def _choose_file(skill: Skill, suite: Path | None, *, drafting: bool) -> Path:
    """Choose the file for one skill. Placeholders are never added beside its existing `suite`."""
    whole, queries = skill.path / "evals" / _SUITE_FILE, skill.path / "evals" / _TRIGGERS_FILE
    existing = whole if os.path.lexists(whole) else suite
    if not existing:
        return whole
    if not drafting:
        raise UsageError(
            f"{existing} exists already. Nothing was written.",
            fix="Edit it, or have a model draft more trigger queries with --generate.",
        )
    if os.path.lexists(queries):
        raise UsageError(
            f"{queries} exists already. Nothing was written.", fix="Rename it to draft more."
        )
    return queries


def write(path: Path, skill: Skill, draft: Draft | None) -> None:
    """Create the starter file, with the drafted queries or else placeholders. Never overwrites."""
    name = _quoted(skill.name)
    prompt = _quoted(f"Use the {skill.name} skill on a small example that you make up.")
    text = _TASKS.format(prompt=prompt, name=name) if path.name == _SUITE_FILE else ""
    text += _QUERIES + (_drafted(draft) if draft else _placeholders(skill))
    try:
        path.parent.mkdir(exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise UsageError(
            f"{error.filename or path} cannot be made: {error.strerror}.",
            fix="Check that evals is a folder that you can write to.",
        ) from error


def _placeholders(skill: Skill) -> str:
    purpose = re.split(r"(?<=[.!?])\s", skill.description or skill.name)[0]
    return _PLACEHOLDERS.format(query=_quoted(f"I need help with this: {one_line(purpose, 200)}"))


def _drafted(draft: Draft) -> str:
    lines = [
        f"# Model-written and model-labelled, by {printable(one_line(draft.model))}.",
        "# Correct or delete those that you disagree with, and add some from real users.",
        "triggers:",
    ]
    for group, (heading, should_trigger, tags) in _GROUPS.items():
        queries = [query for query, its in draft.queries.items() if its is group]
        lines += [f"  # {heading}"] if queries else []
        for query in queries:
            lines += [
                f"  - query: {_quoted(query)}",
                f"    should_trigger: {should_trigger}",
                f"    tags: [{tags}]",
            ]
    return "\n".join([*lines, ""])


def _quoted(text: str) -> str:
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**31).strip()
