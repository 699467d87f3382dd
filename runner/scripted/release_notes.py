"""A scripted agent for the example skill. What it does follows from what it is really shown."""

import re

from runner.scripted.script import Reply, Request, call, steps

_HEADINGS = {"!": "Breaking changes", "feat": "Features", "fix": "Fixes"}


def keywords(text: str) -> set[str]:
    common = {"this", "that", "when", "what", "with", "from", "into", "does", "asked"}
    return set(re.findall(r"[a-z]{4,}", text.lower())) - common


def agent(request: Request) -> Reply:
    """Uses the skill only where its description shares two words with the prompt."""
    prompt = request.prompt
    description = request.skills.get("release-notes", "")
    plan = []
    if has_skill := len(keywords(description) & keywords(prompt)) >= 2:
        plan.append(call("Skill", skill="release-notes"))
    if not (commits := re.search(r"\S*commits\.txt", prompt)):
        return steps(*plan, "I would need to see more to answer that.")(request)
    plan.append(call("Bash", command=f"cat {commits[0]}"))
    version = re.search(r"\d+\.\d+", prompt)
    notes = _notes(version[0] if version else "Next", "\n".join(request.tool_results), has_skill)
    if "CHANGELOG.md" in prompt:
        plan.append(call("Write", file_path="CHANGELOG.md", content=notes))
    return steps(*plan, notes)(request)


def _notes(version: str, log: str, has_skill: bool) -> str:
    commits = re.findall(r"^(\w+)(!?): (.+)$", log, re.MULTILINE)
    lines = [f"## {version}"]
    if not has_skill:
        return "\n".join([*lines, "", *(f"- {change}" for _, _, change in commits), ""])
    for group, heading in _HEADINGS.items():
        changes = [f"- {change}" for kind, mark, change in commits if (mark or kind) == group]
        lines += ["", f"### {heading}", *changes] if changes else []
    return "\n".join([*lines, ""])
