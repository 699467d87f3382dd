"""Debian's own GTK and Qt apps, worked by number. The files that they save show what happened."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from runner.suite.checks import Script
from runner.surfaces.computer.approvals import Approvals
from runner.surfaces.computer.driver import find_driver
from runner.surfaces.computer.factory import open_backend
from runner.surfaces.computer.surface import Computer
from tests.support import missing, wait_until
from tests.surfaces.computer.desk import Hands, virtual_desktop

LINES_IN_VIEW = 30


class App(Hands):
    def number(self, entry):
        """Capture once, and give the number of the first element in view that starts so."""
        index = self.do("capture", mode="ax").text
        found = re.search(rf"^\[(\d+)\] (?:{entry}).* at \d+,\d+$", index, re.M)
        assert found, index
        return int(found[1])

    def click(self, entry):
        self.do("click", element=self.number(entry))

    def choose(self, *labels):
        for label in labels:
            self.click(f'menu( item)? "{label}')

    def save_in_dialog(self, name):
        wait_until(lambda: len(self.do("list_apps").text.splitlines()) > 1, 30)
        # Mousepad fills in the name, which enables the button, a moment after the dialog opens.
        wait_until(lambda: 'push button "Save' in self.do("capture", mode="ax").text, 30)
        save = self.number('push button "Save')
        self.do("key", keys="ctrl+a")
        self.do("type", text=str(self.folder / name))
        self.do("click", element=save)
        return wait_until(lambda: self.saved(name), 30)

    def saved(self, name):
        path = self.folder / name
        return path.read_text(encoding="utf-8") if path.exists() else ""


@contextmanager
def started(portal, command, foreground=True):
    """As in a trial: a new desktop, the app, the driver, and a capture once there is a window."""
    if not shutil.which(program := command.split()[0]):
        missing(program)
    with virtual_desktop() as sandbox:
        sandbox.run(Script(text=f"seq -f 'line %g' 200 > notes.txt; {command} >/dev/null 2>&1 &"))
        opened = open_backend(find_driver(), sandbox.env, ())
        with portal.wrap_async_context_manager(opened) as backend:
            wait_until(lambda: portal.call(backend.windows))
            computer = Computer(backend, Approvals("all"), foreground=foreground, virtual=True)
            app = App(portal, computer)
            app.folder = Path(sandbox.workspace)
            yield app


def edit_a_file(app):
    text = app.number('text .*= "line 1')
    app.do("scroll", element=text, direction="down", amount=20)
    app.do("click", element=text)
    assert app.do("type", text="hello Zoë").structured["typed"] == "confirmed"
    app.choose("File", "Save As")
    before, typed, _ = app.save_in_dialog("copy.txt").partition("hello Zoë")
    # The click put the caret on a line that only the scrolling brought into view.
    assert typed and before.count("\n") > LINES_IN_VIEW


def calculate(app):
    def position():
        return float(re.search(r'scroll bar = "([\d.]+)" at', app.do("capture").text)[1])

    entry = app.number(r'text(?= = "" at \d+,4\d\d)')  # The lower of two.
    app.do("click", element=entry)
    app.do("type", text="1\n" * 20)
    assert app.do("type", element=entry, text="12+30").structured["typed"] == "confirmed"
    app.do("key", keys="enter")
    at_the_end = position()
    app.do("scroll", element=app.number('text = "1'), direction="up")
    assert position() < at_the_end
    app.choose("Session", "Export", "Plain")
    assert "= 42" in app.save_in_dialog("sums.txt")


TOURS = {
    "mousepad notes.txt": edit_a_file,
    "featherpad notes.txt": edit_a_file,
    "l3afpad notes.txt": edit_a_file,
    "speedcrunch": calculate,
}


def replace_the_text(app):
    text = app.number('text = "line 1')
    app.do("right_click", element=text)
    app.choose("Select All")
    app.do("key", keys="delete")
    assert app.do("type", element=text, text="hello Zoë").text.endswith('holds "hello Zoë".')


def test_a_qt_editor_takes_a_context_menu_and_text_by_number(portal):
    with started(portal, "featherpad notes.txt") as app:
        replace_the_text(app)


@pytest.mark.slow
def test_a_gtk_editor_takes_a_context_menu_and_text_by_number(portal):
    with started(portal, "mousepad notes.txt") as app:
        replace_the_text(app)


@pytest.mark.slow
@pytest.mark.parametrize("command", TOURS, ids=lambda command: command.split()[0])
@pytest.mark.parametrize("start", range(1, 21))
def test_every_action_works_at_every_start(portal, command, start):
    with started(portal, command) as app:
        TOURS[command](app)


@pytest.mark.slow
def test_a_scroll_that_qt_ignores_in_the_background_is_an_error(portal):
    with started(portal, "featherpad notes.txt", foreground=False) as app:
        scrolled = app("scroll", element=app.number('text = "line 1'), direction="down")
    assert scrolled.is_error and "Nothing moved" in scrolled.text and "foreground" in scrolled.text


@pytest.mark.slow
def test_an_item_that_two_qt_menus_share_is_found_in_the_second(portal):
    with started(portal, "featherpad") as app:
        text = app.number("text =")
        app.do("right_click", element=text)
        app.choose("Paste Date and Time")
        assert re.search(rf'\[{text}\] text = ".*\d:\d\d', app.do("capture").text)


@pytest.mark.slow
def test_keys_that_a_calculator_takes_as_commands_are_no_error(portal):
    with started(portal, "galculator") as app:
        display = app.number('text = "0"')
        assert 'now holds "30"' in app.do("type", text="12+30").text
        app.click('toggle button "="')
        app.do("type", element=display, text="*2=")
        assert app.number('text = "84"') == display
