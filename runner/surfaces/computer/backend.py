"""What the tool needs from a desktop. A backend guards nothing and asks nobody."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from runner.surfaces.computer.keys import Chord


class ActionError(Exception):
    """A fault that the agent can act on. The message is for the agent."""


class Refusal(ActionError):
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

    def holds(self, point: Point) -> bool:
        return 0 <= point.x - self.x < self.width and 0 <= point.y - self.y < self.height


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
    """The backend's name for it, good until the window is read again."""
    role: str
    label: str = ""
    value: str = ""
    box: Box | None = None
    """None where it is out of view."""
    selected: bool = False
    editable: bool = False
    readable: bool = True
    """False where `value` is not all that it holds: a password, or a very long text."""


@dataclass(frozen=True)
class View:
    """A window at one moment."""

    png: bytes | None
    size: tuple[int, int] | None
    elements: tuple[Element, ...] = ()
    texts: tuple[str, ...] = ()
    """What can only be read, such as labels."""
    remarks: tuple[str, ...] = ()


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


@dataclass(frozen=True)
class Press:
    chord: Chord


@dataclass(frozen=True)
class Raise:
    """Bring the window to the front."""


Input = Click | Drag | Scroll | Type | Press | Raise


class Backend(Protocol):
    """A method raises ActionError for the agent's faults, and TrialError for its own."""

    @property
    def dry(self) -> bool:
        """True where input is only recorded."""

    async def windows(self) -> list[Window]:
        """Those on the screen, the frontmost first."""

    async def read(self, window: Window) -> View: ...

    async def picture(self, window: Window) -> bytes | None:
        """A PNG that leaves the elements' handles good."""

    async def send(self, window: Window, what: Input, *, foreground: bool) -> None:
        """In the foreground it may take the user's pointer and focus."""
