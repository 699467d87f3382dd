"""Small repositories of skills, for the tests of discovery and planning."""

import subprocess

from tests.support import skill_md, write

TASK = {
    "evals": [{"id": 1, "prompt": "Go.", "assertions": [{"type": "contains", "value": "done"}]}]
}
QUERIES = [{"query": "Yes?", "should_trigger": True}, {"query": "No?", "should_trigger": False}]


def skill(path, suite=None, body=None):
    """The files of a skill named after its folder."""
    name = path.rpartition("/")[2]
    files = {f"{path}/SKILL.md": skill_md(name, body=body or f"All about {path}.")}
    return files | ({f"{path}/evals/evals.json": suite} if suite else {})


def plugin(path, name=None):
    return {f"{path}/.claude-plugin/plugin.json": {"name": name or path.rpartition("/")[2]}}


def repository(root, *parts):
    return write(root, {".git/HEAD": ""} | {k: v for part in parts for k, v in part.items()})


def commit_all(root):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com"]
    for command in (["init", "-q"], ["add", "-A"], [*identity, "commit", "-qm", "All"]):
        subprocess.run(["git", "-C", root, *command], check=True)
