"""Checking a command line against the real parser, without running it."""

import re
import shlex

import typer
from typer.main import get_command

from runner.cli.command_classes import commands_in
from runner.cli.main import build

ROOT = get_command(build())
COMMANDS = dict(commands_in(ROOT))


def faults_in(line, *, whole=True):
    """`whole=False` is for a mention in prose, which may leave out what is required."""
    faults = (_fault(words, whole) for words in _calls(line))
    return [f"{line}: {fault}" for fault in faults if fault]


def _calls(line):
    """The arguments of each `evalrun` in a line of shell."""
    line = re.sub(r"\$\{\{.*?\}\}|\$\([^()]*\)", "X", line)
    lexer = shlex.shlex(re.sub(r" \d>", " >", line), posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words = None
    for word in (*lexer, ";"):
        if words is None:
            words = [] if re.fullmatch(r"(\S*(scripts|bin)/)?evalrun", word) else None
        elif set(word) <= set(lexer.punctuation_chars):
            yield words
            words = None
        else:
            words.append(word)


def _fault(words, whole):
    command = ROOT
    while words and words[0] in getattr(command, "commands", ()):
        command, words = command.commands[words[0]], words[1:]
    context = typer.Context(command, help_option_names=["-h", "--help"])
    if not whole:
        known = {name for p in command.get_params(context) for name in (*p.opts, *p.secondary_opts)}
        unknown = [w for w in words if w.startswith("--") and w.partition("=")[0] not in known]
        if hasattr(command, "commands"):
            unknown += [word for word in words[:1] if re.fullmatch("[a-z]+", word)]
        return unknown and f"there is no {unknown[0]}"
    try:
        given, extra, _ = command.make_parser(context).parse_args(list(words))
    except typer.TyperException as error:
        return str(error)
    if extra:
        return f"{extra[0]} is not expected"
    return not given.get("help") and next(
        filter(None, (_bad(p, given) for p in command.params)), None
    )


def _bad(parameter, given):
    value = given.get(parameter.name)
    if value is None:  # evalrun.yaml may give the suite.
        return (
            parameter.required and parameter.opts != ["--suite"] and f"{parameter.name} is missing"
        )
    choices = set(map(str, parameter.type_descriptor.choices or ()))
    values = {*value} if isinstance(value, list | tuple) else {value}
    return choices and not values <= choices and f"{value} is not one of {sorted(choices)}"
