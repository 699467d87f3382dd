"""Which files a tool call reads, told from its input alone.

A trigger check's hook uses this inside the sandbox, so it needs only the standard library.
"""

from __future__ import annotations

import posixpath
import re
import shlex
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase

_READERS = frozenset(
    """awk bat batcat cat column cut expand fmt fold gawk glow head less more nl paste pr sed
    strings tac tail""".split()  # noqa: SIM905
)
_LOOKERS = frozenset(
    """< [ cd done echo false fi file find grep ls printf pwd rg stat test tree true uniq wc
    which""".split()  # noqa: SIM905
)
_GIT_READS = frozenset({"status", "log", "diff", "show", "ls-files", "rev-parse"})
_WRITING_FLAGS = frozenset({"-delete", "-exec", "-execdir", "-ok", "-fprint", "--pre"})
_SHELLS = ("bash", "sh", "zsh", "dash")
_INTERPRETER = re.compile(r"(ba|z|da)?sh|source|\.|python[\d.]*|uv|node|npx|tsx|bun|deno|ruby|perl")
# Words that may stand before a command's own name.
_PREFIX = re.compile(r"\w+=.*|[{!]|if|then|else|elif|do|while|until|command|exec|env|sudo|time")
_HEREDOC = re.compile(r"<<-?\s*(['\"]?)(\w+)\1([^\n]*)\n.*?^\s*\2$", re.S | re.M)
_SUBSTITUTION = re.compile(r"\$\(([^()]*)\)|`([^`]*)`")
_DIRNAME = re.compile(r"""\$\(dirname (["']?)([^\s()"'$]+)\1\)""")
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)")
_OPERATORS = "();<>|&\n"


def files_read(tool: str, arguments: Mapping[str, object], cwd: str, home: str) -> list[str]:
    """Absolute paths, or shell patterns. Listing, searching or copying a file is no read."""
    if tool == "Read" and isinstance(path := arguments.get("file_path"), str):
        return [_absolute(path, cwd, home)]
    if tool != "Bash" or not isinstance(script := arguments.get("command"), str):
        return []
    return [
        path
        for program, words, paths in shell_commands(script, cwd, home)
        if program == "<" or (program in _READERS and not _edits_in_place(program, words))
        for path in paths
    ]


def files_run(tool: str, arguments: Mapping[str, object], cwd: str, home: str) -> list[str]:
    """The programs that a shell call runs, and the files that it hands to an interpreter."""
    if tool != "Bash" or not isinstance(script := arguments.get("command"), str):
        return []
    return [
        path
        for program, words, paths in shell_commands(script, cwd, home)
        for path in (paths if _INTERPRETER.fullmatch(program) else words[:1])
    ]


def is_read_only(script: str) -> bool:
    """Whether a script only looks around, as far as its commands' names and redirections tell."""
    if re.search(r">(?!&\d|\s*/dev/null)|system\s*\(", script):
        return False
    return all(
        (
            program in _READERS | _LOOKERS
            or (program == "git" and _GIT_READS.intersection(words[1:2]))
        )
        and not _edits_in_place(program, words)
        and _WRITING_FLAGS.isdisjoint(words)
        for program, words, _ in shell_commands(script, "/", "/")
    )


def folder_after(script: str, cwd: str, home: str) -> str:
    """Where the shell is once the script has run."""
    moves = [paths[0] for program, _, paths in shell_commands(script, cwd, home) if program == "cd"]
    return moves[-1] if moves else cwd


def matches(pattern: str, path: str) -> bool:
    """As the shell matches: no wildcard crosses a slash."""
    wanted, parts = pattern.split("/"), path.split("/")
    return pattern == path or (len(wanted) == len(parts) and all(map(fnmatchcase, parts, wanted)))


def shell_commands(script: str, cwd: str, home: str) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each simple command: its program's name, its words, and its arguments as absolute paths.

    It follows `cd`, plain variables and `for` loops. Input redirected into a reader or a loop
    comes as the program `<`.
    """
    variables = {"HOME": home}
    script = _HEREDOC.sub(r"\3", script.replace("\\\n", ""))
    script = _DIRNAME.sub(lambda found: posixpath.dirname(found[2]) or ".", script)
    for inner in _SUBSTITUTION.findall(re.sub(r"'[^']*'", "", script)):
        yield from shell_commands("".join(inner), cwd, home)
    for written, inputs in _split(script):
        variables["PWD"] = cwd
        words = [_expand(word, variables) for word in written]
        while words and _PREFIX.fullmatch(words[0]):
            name, _, value = words.pop(0).partition("=")
            variables[name] = value
        program = posixpath.basename(words[0]) if words else ""
        if inputs and (program in _READERS or program in ("", "done")):
            yield "<", [], [_absolute(_expand(path, variables), cwd, home) for path in inputs]
        paths = [_absolute(word, cwd, home) for word in words[1:] if not word.startswith("-")]
        if program == "cd":
            cwd = paths[0] if paths else home
            yield program, words, [cwd]
        elif program == "for" and len(words) > 3:
            variables[words[1]] = words[3]
        elif program in _SHELLS and len(words) > 2 and re.fullmatch(r"-\w*c", words[1]):
            yield from shell_commands(words[2], cwd, home)
        elif program:
            yield program, [_absolute(words[0], cwd, home), *words[1:]], paths


def _split(script: str) -> Iterator[tuple[list[str], list[str]]]:
    """The words of each simple command, and the files redirected to its input."""
    lexer = shlex.shlex(re.sub(r"(?m)(^|\s)#.*$", r"\1", script), None, True, _OPERATORS)
    lexer.whitespace, lexer.whitespace_split, lexer.commenters = " \t\r", True, ""
    words: list[str] = []
    inputs: list[str] = []
    redirection = ""
    try:
        for token in lexer:
            if token and not token.strip(_OPERATORS):
                redirection = token if token[-1] in "<>" or token in (">&", ">|") else ""
                if not redirection or token[0] in "(;":
                    yield words, inputs
                    words, inputs = [], []
            elif redirection:
                inputs += [token] if redirection.lstrip("(;") == "<" else []
                redirection = ""
            else:
                words.append(token)
    except ValueError:
        return  # An unclosed quote, which the shell would refuse as well.
    yield words, inputs


def _expand(word: str, variables: Mapping[str, str]) -> str:
    return _VARIABLE.sub(lambda found: variables.get(found[1] or found[2], found[0]), word)


def _edits_in_place(program: str, words: list[str]) -> bool:
    return program == "sed" and any(re.match(r"-[A-Za-z]*i|--in-place", word) for word in words)


def _absolute(path: str, cwd: str, home: str) -> str:
    if path == "~" or path.startswith("~/"):
        path = home + path[1:]
    return posixpath.normpath(posixpath.join(cwd, path))
