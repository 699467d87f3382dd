"""A small task of our own, in either layout. It needs nothing but a shell."""

import yaml

from tests.support import skill_md, write

PROMPT = "Add up /root/numbers.txt, and write the total to /root/total.txt."
SOLUTION = "bash /root/.claude/skills/sums/sum.sh /root/numbers.txt >/root/total.txt\n"
# Like most real verifiers, it exits 0 whatever it finds, and is not executable.
TESTS = """#!/bin/bash
. "$(dirname "$0")/expected.sh"
[ -f /root/total.txt ] && exists=passed || exists=failed
[ "$(cat /root/total.txt)" = "$TOTAL" ] && right=passed || right=failed
cat >/logs/verifier/ctrf.json <<END
{"results": {"tests": [{"name": "exists", "status": "$exists"},
                       {"name": "is_right", "status": "$right"}]}}
END
case $exists$right in passedpassed) echo 1 ;; passed*) echo 0.5 ;; *) echo 0 ;; esac \\
  >/logs/verifier/reward.txt
"""
DOCKERFILE = """FROM ubuntu:24.04
WORKDIR /root
COPY numbers.txt /root/
COPY skills /root/.claude/skills
COPY skills /root/.codex/skills
"""
_ENVIRONMENT = {
    "environment/Dockerfile": DOCKERFILE,
    "environment/numbers.txt": "20\n22\n",
    "environment/skills/sums/SKILL.md": skill_md("sums", "Adds up numbers.", "Run sum.sh on it."),
    "environment/skills/sums/sum.sh": 'echo $(($(paste -sd+ "$1")))\n',
}


def harbor_task(folder, settings="", files=None):
    own = {
        "task.toml": f'version = "1.0"\n{settings}',
        "instruction.md": f"<!-- a canary GUID -->\n\n{PROMPT}\n",
        "tests/test.sh": TESTS,
        "tests/expected.sh": "TOTAL=42\n",
        "solution/solve.sh": SOLUTION,
    }
    return write(folder, _ENVIRONMENT | own | (files or {}))


def skillsbench_task(folder, settings=None, files=None):
    frontmatter = yaml.safe_dump({"schema_version": "1.3", **(settings or {})})
    own = {
        "task.md": f"---\n{frontmatter}---\n\n## prompt\n\n{PROMPT}\n",
        "verifier/test.sh": TESTS,
        "verifier/expected.sh": "TOTAL=42\n",
        "oracle/solve.sh": SOLUTION,
    }
    return write(folder, _ENVIRONMENT | own | (files or {}))
