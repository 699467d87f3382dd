"""What becomes of a case's Dockerfile before the engine sees it."""

import json
import random
import subprocess
from contextlib import suppress

import pytest

from runner.parsing.dockerfile import parse_dockerfile
from runner.parsing.tree import ParseError
from runner.sandbox.docker import case_recipe
from runner.sandbox.docker.case_recipe import BaseImages
from tests.support import write

STAGES = """ARG VERSION=3.12
from --platform=linux/amd64 python:${VERSION}-slim AS tools
RUN echo one \\
  # a comment
  && echo "1 << END" $((1 << SHIFT))
FROM tools
FROM ubuntu:24.04
WORKDIR /app
COPY --chown=dev skills/ helpers/
COPY ["skill[s]", "/etc/skills"]
COPY --from=tools skills /other
"""


def converted(text, *rules):
    return case_recipe.for_classic_builder(parse_dockerfile(text), BaseImages(rules))


def test_bases_are_replaced_and_stages_are_not():
    text, bases = converted(STAGES, "any", "python:*=mirror/python")
    assert bases == ["mirror/python", "any"]
    assert text.splitlines()[1:5] == [
        "FROM mirror/python AS tools",
        'RUN echo one   && echo "1 << END" $((1 << SHIFT))',
        "FROM tools",
        "FROM any",
    ]
    assert "FROM --platform=linux/amd64 python:3.12-slim AS tools" in converted(STAGES)[0]


def test_the_copies_of_a_folder_are_found():
    copies = case_recipe.copied_to(parse_dockerfile(STAGES), "skills")
    assert list(copies) == ["/app/helpers", "/etc/skills"]


@pytest.mark.parametrize(
    "instruction",
    [
        "RUN cat <<'END'\n# kept\n\n$HOME\nEND",
        "RUN <<-END\n\techo '# kept'; echo\n\techo '$HOME'\n\tEND",
    ],
)
def test_a_here_document_runs_as_written(instruction):
    _, run, after = converted(f"FROM a\n{instruction}\nUSER b")[0].splitlines()
    printed = subprocess.check_output(json.loads(run.removeprefix("RUN ")), text=True)
    assert (printed, after) == ("# kept\n\n$HOME\n", "USER b")


def test_converting_twice_changes_nothing_more():
    rng, done = random.Random(3), 0
    pieces = [*STAGES.splitlines(), "RUN cat <<END", "END", "", "#", "RUN a \\\n b"]
    for _ in range(500):
        with suppress(ParseError):
            once = converted("\n".join(["FROM a", *rng.choices(pieces[5:], k=8)]))
            assert converted(once[0]) == once
            done += 1
    assert done > 200


def test_the_context_lacks_answers_ignored_files_and_a_baselines_skills(tmp_path):
    names = ["data.csv", "big.log", "evals.yaml", "skills/sums/SKILL.md"]
    write(tmp_path, dict.fromkeys(names, "x") | {".dockerignore": "# logs\n*.log\n"})
    files = case_recipe.context_files(tmp_path, {tmp_path / "evals.yaml"}, tmp_path / "skills")
    assert list(files) == [".dockerignore", "data.csv", "skills"]
