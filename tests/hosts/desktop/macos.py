"""Stands in for `osascript`, `pbcopy`, `pbpaste` and `open`, as their manual pages describe them.

Each is a real executable on PATH that hands its arguments to the `MacOS` in the test's process.
"""

import re
import socketserver
import sys
import threading
from dataclasses import dataclass
from urllib.parse import parse_qs, urlsplit

from runner.hosts.desktop.programs import PROGRAMS
from tests.hosts.desktop.page import group, window_contents

# Only bash's own commands, as a trial makes some twenty calls.
_CLIENT = r"""#!/bin/bash
locale=${LC_ALL:-${LC_CTYPE:-$LANG}} LC_ALL=C
IFS= read -r -d '' given
exec 3<>/dev/tcp/127.0.0.1/PORT
{ compgen -e; printf '\0%s' "${0##*/}" "$locale" "$given" "$@"; printf '\0END\0'; } >&3
read -r code <&3
IFS= read -r -d '' printed <&3
printf %s "$printed" >&$((code ? 2 : 1))
exit "$code"
"""
_EVENTS = 'tell application "System Events" to '
_PROCESS = "tell process (item 1 of argv) to "
_DESCRIBES_BUTTONS = re.compile(
    r".*repeat with .*entire contents.* is button .*description.*", re.S
)


class Refused(Exception):
    """The program prints this and exits 1."""


@dataclass
class Call:
    arguments: list[str]
    given: bytes
    encoding: str
    variables: list[str]


class MacOS(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, app, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.app = app
        self.front = "Terminal"
        self.clipboard = "what the user had copied: naïve ☃"
        self.installed = self.may_automate = self.may_press_keys = True
        self.has_latin_layout = True
        self.gives_details = True
        """Whether the focused field and the buttons' descriptions can be read."""
        self.read_s = 0
        """How long it takes to list a window's elements."""
        self.focus_refusals = 0
        """How many requests to bring the app forward come to nothing."""
        self.after = {}
        """What happens once a key has been pressed, or a program has run."""
        self.keys = []
        """Each with the app that it went to."""
        self.scripts = []
        self.app_environment = None
        self.closing = threading.Event()
        for name in PROGRAMS:
            (folder / name).write_text(_CLIENT.replace("PORT", str(self.server_address[1])))
            (folder / name).chmod(0o755)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def pbcopy(self, call):
        self.clipboard = call.given.decode(call.encoding, errors="replace")

    def pbpaste(self, call):
        return self.clipboard.encode(call.encoding, errors="replace")

    def open(self, call):
        arguments = call.arguments
        if not self.installed or (arguments[0] == "-a" and arguments[1] != self.app.name):
            raise Refused(f"Unable to find application named '{arguments[-1]}'")
        self.app_environment = self.app_environment or call.variables
        self._bring_forward()
        if arguments[0] != "-a":
            link = urlsplit(arguments[0])
            assert (link.scheme, link.path) == ("claude", "/new")
            self.app.follow_link(link.netloc, parse_qs(link.query)["q"][0])

    def osascript(self, call):
        arguments, options = call.arguments, {"-e": [], "-s": []}
        while arguments and arguments[0] in options:
            options[arguments[0]].append(arguments[1])
            arguments = arguments[2:]
        lines = options["-e"]
        self.scripts.append("\n".join(lines))
        if (lines[0], lines[-1]) == ("on run argv", "end run"):
            lines = lines[1:-1]
        elif "argv" in lines[0]:
            raise _error("The variable argv is not defined.", -2753)
        statement = "\n".join(lines)
        result = self._execute(statement, arguments, as_source="s" in options["-s"])
        return b"" if result is None else f"{result}\n".encode()

    def _execute(self, statement, argv, as_source):
        if argv and not (self.installed and argv[0] == self.app.name):
            raise _error(f'Can\u2019t get application "{argv[0]}".', -1728)
        if statement == "tell application (item 1 of argv) to activate":
            return self._bring_forward()
        if statement == "get id of application (item 1 of argv)":
            return "com.anthropic.claudefordesktop"
        if _DESCRIBES_BUTTONS.fullmatch(statement):
            self._require_details()
            nodes = group(*self.app.window()).walk()
            return "".join(f"{n.description or 'button'}\n" for n in nodes if n.kind == "button")
        if not statement.startswith(_EVENTS):
            raise _syntax_error(statement)
        if not self.may_automate:
            raise _error("Not authorized to send Apple events to System Events.", -1743)
        return self._system_events(statement.removeprefix(_EVENTS), as_source)

    def _system_events(self, command, as_source):
        if command == "get name of first application process whose frontmost is true":
            return self.front
        if command == "get UI elements enabled":
            return str(self.may_press_keys).lower()
        if found := re.fullmatch(r'keystroke "(\w)" using command down|key code 36', command):
            return self._press(f"Cmd+{found[1].upper()}" if found[1] else "Return")
        if command == _PROCESS + "set frontmost to true":
            return self._bring_forward()
        if not self.may_press_keys:
            raise _error("osascript is not allowed assistive access.", -25211)
        if command == _PROCESS + 'set value of attribute "AXManualAccessibility" to true':
            self.app.shows_page = True
            return None
        if command == _PROCESS + "get entire contents of front window":
            self.closing.wait(self.read_s)
            return window_contents(self.app.window(), as_source)
        if command == _PROCESS + 'get value of (get value of attribute "AXFocusedUIElement")':
            self._require_details()
            return self.app.focused_text()
        raise _syntax_error(command)

    def _require_details(self):
        if not (self.gives_details and self.app.shows_page):
            raise _error("Can\u2019t get value of missing value.", -1728)

    def _bring_forward(self):
        if self.focus_refusals:
            self.focus_refusals -= 1
        else:
            self.front = self.app.name

    def _press(self, key):
        if not self.may_press_keys:
            raise _error("osascript is not allowed to send keystrokes.", 1002)
        if not self.has_latin_layout and key[-1].isupper():
            key = "Cmd+A"  # A letter that the layout lacks is sent as key code 0.
        self.keys.append((self.front, key))
        if self.front == self.app.name:
            self.app.press(key, self.clipboard)
        self.after.get(key, lambda: None)()


def _error(message, number):
    return Refused(f"0:42: execution error: {message} ({number})")


def _syntax_error(statement):
    return Refused(f"0:1: syntax error: the stand-in does not know {statement!r}. (-2740)")


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        sent = b""
        while not sent.endswith(b"\0END\0"):
            if not (more := self.rfile.read1()):
                return
            sent += more
        variables, name, locale, given, *arguments = sent[:-5].decode().split("\0")
        encoding = "utf-8" if locale.endswith("UTF-8") else "ascii"
        call = Call(arguments, given.encode(), encoding, variables.split())
        try:
            reply = b"0\n" + (getattr(self.server, name)(call) or b"")
            self.server.after.get(name, lambda: None)()
        except Refused as refusal:
            reply = f"1\n{refusal}\n".encode()
        self.wfile.write(reply)
