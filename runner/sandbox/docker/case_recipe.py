"""Turns a case's Dockerfile and folder into a build for the engine's classic builder."""

import json
import posixpath
import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from docker.utils.build import exclude_paths

from runner.parsing.dockerfile import Instruction

_ARGUMENT = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}|\$(\w+)")
_ONLY_A_HEREDOC = re.compile(r"""<<-?["']?\w+["']?""")


@dataclass(frozen=True)
class BaseImages:
    """The rules of --base-image: `OLD=NEW`, where OLD may hold `*`, or `NEW` for every base."""

    rules: Sequence[str] = ()

    def replacement(self, name: str) -> str:
        split = (rule.rpartition("=") for rule in self.rules)
        named_first = sorted(split, key=lambda rule: not rule[0])
        return next((new for old, _, new in named_first if fnmatchcase(name, old or "*")), name)


def for_classic_builder(
    instructions: Sequence[Instruction], bases: BaseImages
) -> tuple[str, list[str]]:
    """Return the Dockerfile's text with its bases replaced, and the names of those bases."""
    lines, stages = [], {"scratch"}
    used: list[str] = []
    defaults: dict[str, str] = {}
    shell = ["/bin/sh", "-c"]
    for each in instructions:
        instruction = each
        if each.name == "ARG" and not used:
            pairs = (word.partition("=") for word in each.arguments.split())
            defaults |= {name: value.strip("\"'") for name, _, value in pairs}
        elif each.name == "FROM":
            written, *naming = each.arguments.split() or [""]
            base = _expanded(written, defaults)
            if base.lower() not in stages:
                used.append(new := bases.replacement(base))
                flags = each.flags if new == base else {}  # A stand-in has its own platform.
                instruction = replace(each, flags=flags, arguments=" ".join([new, *naming]))
            stages.update(name.lower() for name in naming[1:])
        elif each.name == "SHELL":
            shell = re.findall(r'"([^"]*)"', each.arguments)
        elif each.heredocs:
            instruction = replace(each, arguments=json.dumps(_run(each, shell)), heredocs=())
        lines.append(str(instruction))
    return "\n".join(lines) + "\n", used


def _expanded(text: str, values: dict[str, str]) -> str:
    return _ARGUMENT.sub(lambda it: values.get(it[1] or it[3]) or it[2] or "", text)


def _run(instruction: Instruction, shell: list[str]) -> list[str]:
    """The command line of a RUN with here-documents, which only BuildKit reads by itself."""
    if not _ONLY_A_HEREDOC.fullmatch(instruction.arguments):
        return [*shell, "\n".join([instruction.arguments, *instruction.heredocs])]
    script = instruction.heredocs[0].rpartition("\n")[0]
    if not script.startswith("#!"):
        return [*shell, script]
    as_a_file = 'printf "%s\\n" "$1" >"$0" && chmod +x "$0" && "$0" && rm "$0"'
    return ["/bin/sh", "-c", as_a_file, "/tmp/.heredoc", script]


def copied_to(instructions: Sequence[Instruction], folder: str) -> Iterator[str]:
    """The places in the image to which the Dockerfile copies this folder of its context."""
    workdir = "/"
    for each in instructions:
        if each.name == "WORKDIR":
            workdir = posixpath.join(workdir, each.arguments.strip("\"'"))
        elif each.name in ("COPY", "ADD") and "from" not in each.flags:
            *sources, target = _words(each.arguments) or [""]
            if any(fnmatchcase(folder, posixpath.normpath(source)) for source in sources):
                yield posixpath.normpath(posixpath.join(workdir, target))


def _words(arguments: str) -> list[str]:
    try:
        return json.loads(arguments) if arguments.startswith('["') else shlex.split(arguments)
    except ValueError:
        return arguments.split()


def context_files(folder: Path, hidden: Collection[Path], emptied: Path | None) -> dict[str, Path]:
    """The build context by name, less what .dockerignore lists and all that is `hidden`."""
    ignore_file = folder / ".dockerignore"
    lines = ignore_file.read_text(errors="replace").splitlines() if ignore_file.is_file() else []
    patterns = [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    paths = {name: folder / name for name in sorted(exclude_paths(str(folder), patterns))}
    return {
        name: path
        for name, path in paths.items()
        if emptied not in path.parents and not any(up in hidden for up in (path, *path.parents))
    }
