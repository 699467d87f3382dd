"""Reading evalrun.yaml."""

import os
from collections.abc import Callable
from pathlib import Path

from runner.cli.flags.defaults import KEYS
from runner.cli.flags.options import Effort
from runner.errors import Problem, SuiteError
from runner.parsing.decoding import read_text
from runner.parsing.document import ParsedFile
from runner.parsing.tree import ParseError
from runner.parsing.yaml_text import parse_yaml
from runner.suite.read.node import Findings, Node, SuiteFile
from runner.suite.read.vocabulary import did_you_mean

# These are refused like any key that is not listed. Naming them only gives a better message.
_COMMAND_LINE_ONLY = {
    *("allow-scripts", "allow-host", "claude", "claude-version", "cloud", "image", "isolation"),
    *("memory", "ray", "project", "skill", "alongside", "against", "provider", "approve"),
    *("agent", "base-image", "pass-env"),
}


def read_defaults(path: Path) -> dict[str, object]:
    """Return the file's values by flag name. Raises SuiteError with every problem in the file."""
    try:
        if not _is_inside(path.parent, path):
            raise ParseError("this is a link to a file outside its folder. Replace it with a copy")
        file = SuiteFile(path, ParsedFile(read_text(path).text, parse_yaml), Findings())
    except ParseError as error:
        raise SuiteError([Problem(path, str(error), error.line)]) from None
    values: dict[str, object] = {}
    for written, node in file.root.entries().items():
        key = written.replace("_", "-")
        if key in values:
            node.fail(f"`{key}` is set twice. Keep one")
        elif key in KEYS:
            values[key] = _READERS[key](node)
        else:
            node.fail(_rejection_message(key))
    if values.get("adaptive") and "runs" in values:
        file.root.child("runs").fail("`adaptive` chooses the number of runs itself. Keep one")
    file.findings.raise_problems()
    return values


def _rejection_message(key: str) -> str:
    if key in _COMMAND_LINE_ONLY:
        return f"a file that comes with a repository may not set this. Pass --{key} yourself"
    if key in ("cases", "triggers", "evals"):
        return "this file holds defaults for flags. Put the suite in evals/evals.yaml"
    hint = did_you_mean(key, KEYS) or f"The keys are {', '.join(sorted(KEYS))}."
    return f"unknown key. {hint}"


def _is_inside(folder: Path, path: Path) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def _text(node: Node) -> str:
    text = node.text()
    if not text.isprintable():
        node.must_be("one line of text")
        return ""
    return text


def _path(node: Node) -> str:
    folder, written = node.file.path.parent, _text(node)
    if written.startswith("~") or not _is_inside(folder, folder / written):
        node.fail(f"must lie in {folder}. For any other place, pass --{node.key} yourself")
    return str(folder / written)


def _models(node: Node) -> tuple[str, ...]:
    if not node.items():
        node.must_be("a model, or a list of models")
    return tuple(map(_text, node.items()))


def _effort(node: Node) -> str:
    if node.value not in list(Effort):
        node.must_be(f"one of {', '.join(Effort)}")
    return str(node.value)


def _network(node: Node) -> str:
    if node.value != "none":
        node.fail("may only be `none` here. To open the network, pass --network full yourself")
    return "none"


_READERS: dict[str, Callable[[Node], object]] = {
    **dict.fromkeys(("suite", "out"), _path),
    **dict.fromkeys(("baseline", "adaptive", "judge", "builtin-skills"), Node.flag),
    "timeout": Node.seconds,
    **dict.fromkeys(("runs", "max-turns", "judge-votes"), lambda node: node.integer(1)),
    **dict.fromkeys(("min-pass-rate", "threshold"), lambda node: node.number(0, 1)),
    "jobs": lambda node: "auto" if node.value == "auto" else str(node.integer(1)),
    "retries": Node.integer,
    **dict.fromkeys(("max-cost", "reuse-max-age"), Node.positive),
    "model": _models,
    "effort": _effort,
    **dict.fromkeys(("judge-model", "user-model"), _text),
    "network": _network,
}
