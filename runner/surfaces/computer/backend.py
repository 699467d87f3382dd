"""The desktop backend protocol and its types. Guards and approvals are in surface.py."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from runner.surfaces.computer.keys import Chord

TEXT_AREA_ROLES = ("text", "document text")


class ActionError(Exception):
    """A fault that the agent can act on. The message is for the agent."""


class ActionRefused(ActionError):
    """A guard, the suite or the user did not allow the action."""


class NeedsForeground(ActionError):
    """Nothing was sent, since this input cannot be given in the background. Says why."""


class Point(NamedTuple):
    """In pixels of the window's screenshot."""

    x: int
    y: int


class Box(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    @property
    def centre(self) -> Point:
        return Point(self.x + self.width // 2, self.y + self.height // 2)

    @property
    def area(self) -> int:
        return self.width * self.height

    def holds(self, point: Point) -> bool:
        return 0 <= point.x - self.x < self.width and 0 <= point.y - self.y < self.height

    def moved(self, right: int, down: int) -> "Box":
        return self._replace(x=self.x + right, y=self.y + down)

    def overlap(self, other: "Box") -> "Box | None":
        left, top = max(self.x, other.x), max(self.y, other.y)
        right = min(self.x + self.width, other.x + other.width)
        bottom = min(self.y + self.height, other.y + other.height)
        return Box(left, top, right - left, bottom - top) if right > left and bottom > top else None


@dataclass(frozen=True)
class Window:
    id: int
    pid: int
    app: str
    title: str


@dataclass(frozen=True)
class Element:
    """Something to click or type in."""

    handle: str
    """The backend's name for it, good until the window is read again. Empty where it has none."""
    role: str
    label: str = ""
    value: str = ""
    box: Box | None = None
    """None where it is out of view."""
    selected: bool = False
    editable: bool = False
    readable: bool = True
    """False where `value` is not all that it holds: a password, or a very long text."""
    covered: bool = False
    """True where an open menu lies over it."""


@dataclass(frozen=True)
class View:
    """A window at one moment."""

    png: bytes | None
    size: tuple[int, int] | None
    elements: tuple[Element, ...] = ()
    texts: tuple[str, ...] = ()
    """What can only be read, such as labels."""
    remarks: tuple[str, ...] = ()
    title: str = ""
    partial: bool = False
    """True where the reading stopped early, so that a missing element may not have gone."""
    window: Box | None = None
    """Where the window lies in a screenshot that also holds its `popups`. None with no popup."""
    popups: tuple[Box, ...] = ()
    tooltips: tuple[Box, ...] = ()

    @property
    def window_size(self) -> tuple[int, int] | None:
        return (self.window.width, self.window.height) if self.window else self.size

    @property
    def parts(self) -> tuple[Box, ...]:
        """The areas of the screenshot that show the app."""
        return (self.window or Box(0, 0, *(self.size or (0, 0))), *self.popups)

    @property
    def corner(self) -> Point:
        """The window's top left."""
        return Point(self.window.x, self.window.y) if self.window else Point(0, 0)

    def in_window(self, point: Point) -> Point:
        """A point of the screenshot, counted from the window's top left."""
        return Point(point.x - self.corner.x, point.y - self.corner.y)


@dataclass(frozen=True)
class Click:
    at: Element | Point
    button: Literal["left", "right", "middle"] = "left"
    double: bool = False
    in_field: bool = False
    """True of a point that lies in a text field."""

    @property
    def in_view(self) -> bool:
        return isinstance(self.at, Point) or self.at.box is not None

    @property
    def only_moves_focus(self) -> bool:
        in_field = self.in_field or (isinstance(self.at, Element) and self.at.editable)
        return in_field and self.button == "left" and not self.double


@dataclass(frozen=True)
class Drag:
    start: Point
    end: Point


@dataclass(frozen=True)
class Scroll:
    at: Element | Point | None
    direction: str
    amount: int


@dataclass(frozen=True)
class Type:
    text: str
    into: Element | None = None
    takes_focus: bool = False
    """Whether to move the focus there even in the background, so that later keys follow."""


@dataclass(frozen=True)
class Press:
    chord: Chord


@dataclass(frozen=True)
class Raise:
    """Bring the window to the front."""


Input = Click | Drag | Scroll | Type | Press | Raise


class ComputerBackend(Protocol):
    """Reads windows and sends input. Raises ActionError for the agent's errors, else TrialError."""

    @property
    def dry(self) -> bool:
        """True where input is only recorded."""

    async def windows(self) -> list[Window]:
        """List the windows on the screen, frontmost first."""

    async def read(self, window: Window) -> View: ...

    async def picture(self, window: Window) -> bytes | None:
        """Take a PNG screenshot without invalidating element handles."""

    async def is_read_only(self, window: Window, field: Element) -> bool:
        """Whether a text of the last reading is known to be a display, such as a calculator's."""

    async def send(self, window: Window, what: Input, *, foreground: bool) -> None:
        """Send an input. With `foreground`, it may take the user's pointer and focus."""
