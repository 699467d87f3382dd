"""Reads a case's `container`, and checks that its Dockerfile is one that evalrun can build."""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from runner.errors import Problem
from runner.parsing.dockerfile import Instruction, is_image_name, parse_dockerfile
from runner.parsing.tree import ParseError
from runner.suite.model import Container, Network
from runner.suite.read.case_files import open_text
from runner.suite.read.file_resolver import FileResolver, workspace_path
from runner.suite.read.keys import CONTAINER
from runner.suite.read.node import Findings, Format, Node

_SIZE = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([KMGT])i?B?", re.IGNORECASE)
_MEGABYTES = {"K": 2**-10, "M": 1, "G": 2**10, "T": 2**20}
_LEAST_MEMORY_MB = 64
_BUILDER_FLAGS = {"FROM": {"platform"}, "COPY": {"from", "chown"}, "ADD": {"chown"}, "RUN": set()}


def read_container(node: Node, resolver: FileResolver) -> Container | None:
    if node.file.format is not Format.EVALRUN and not _has_known_key(node):
        node.warn("'container' means nothing to evalrun here and is ignored")
        return None
    if not node.is_mapping:
        return Container(image=image_name(node))
    fields = CONTAINER.read(node)
    if fields["image"] and fields["dockerfile"]:
        node.fail("has both `image` and `dockerfile`. Keep one")
    for key in ("context", "skills", "build_timeout"):
        if fields[key] and not fields["dockerfile"]:
            fields[key].fail("applies only to a build. Add `dockerfile`")
    container = Container(
        memory_mb=memory_mb(fields["memory"]) if fields["memory"] else None,
        **fields.pick(image=image_name, workdir=workdir, user=user_name, cpus=Node.positive),
        **fields.pick(skills=workspace_path, build_timeout=Node.seconds, project=Node.flag),
        **fields.pick(network=_network),
    )
    if not (fields["dockerfile"] and (file := resolver.need(fields["dockerfile"]))):
        return container
    file = file / "Dockerfile" if file.is_dir() else file
    check_dockerfile(file, node.file.findings)
    context = resolver.need(fields["context"]) if fields["context"] else file.parent
    return container.replace(dockerfile=file, context=context)


def _has_known_key(node: Node) -> bool:
    return node.is_mapping and any(map(CONTAINER.meaning, node.value))


def image_name(node: Node) -> str:
    name = node.text().strip()
    if not is_image_name(name):
        node.must_be("the name of an image, such as python:3.12-slim")
    return name


def workdir(node: Node) -> str:
    path = node.text().strip()
    if not path.startswith("/") or "\0" in path:
        node.must_be("an absolute path, such as /app")
    return posixpath.normpath(path)


def user_name(node: Node) -> str:
    name = node.text().strip()
    if not re.fullmatch(r"\w[\w.-]*(:\w[\w.-]*)?", name, re.ASCII):
        node.must_be("a user's name or number, such as root or 1000:1000")
    return name


def memory_mb(node: Node) -> int:
    """Megabytes, or a size with a unit, as in `4G`."""
    found = _SIZE.fullmatch(node.value.strip()) if isinstance(node.value, str) else None
    size = int(float(found[1]) * _MEGABYTES[found[2].upper()]) if found else node.integer()
    if size < _LEAST_MEMORY_MB:
        node.must_be(f"{_LEAST_MEMORY_MB} megabytes or more, such as 2048 or 2G")
    return size


def _network(node: Node) -> Network:
    if node.value not in ("full", "none"):
        node.must_be("full or none")
    return "none" if node.value == "none" else "full"


def check_dockerfile(path: Path, findings: Findings) -> None:
    if (text := open_text(path, findings)) is None:
        return
    try:
        instructions = parse_dockerfile(text)
    except ParseError as error:
        findings.problems.append(Problem(path, str(error), error.line))
        return
    if not any(it.name == "FROM" for it in instructions):
        findings.problems.append(Problem(path, "has no FROM. Name the image that it starts from"))
    for instruction in instructions:
        for feature in _needs_buildkit(instruction):
            message = f"{feature} needs BuildKit. Build the image yourself, and give its name"
            findings.problems.append(Problem(path, message, instruction.line))


def _needs_buildkit(instruction: Instruction) -> Iterator[str]:
    name = instruction.name
    allowed = _BUILDER_FLAGS.get(name, instruction.flags.keys())
    yield from (f"{name} --{flag}" for flag in instruction.flags if flag not in allowed)
    if instruction.heredocs and name != "RUN":
        yield f"{name} from a here-document"
