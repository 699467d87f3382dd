"""The state that a driver's capabilities share during one trial."""

import time
from dataclasses import dataclass, field
from pathlib import Path

from runner.hosts.base import CancelToken
from runner.hosts.desktop.config import DriverSettings
from runner.hosts.desktop.mac import Mac
from runner.hosts.desktop.session import Session
from runner.hosts.desktop.transcripts import normalize
from runner.trace import AssistantEvent, Source, Trace, UserEvent


@dataclass
class Turn:
    """One prompt sent to the app, and what has been collected of the answer."""

    prompt: str
    """As it is sent, with the marker in it."""
    marker: str | None
    surface: str
    timeout: float
    cancel: CancelToken
    by_link: bool
    """Whether a link opens the conversation. If not, shortcuts or the suite's own code do."""
    sent_at: float = field(default_factory=time.monotonic)
    """When the prompt was sent. The timeout counts from here."""

    earlier_sessions: dict[Path, object] = field(default_factory=dict)
    """The fingerprint of each record from before the prompt was sent."""
    session: Session | None = None
    transcript: Path | None = None
    """A Claude Code transcript that a project's own capability gave, in place of a session."""
    screen: str | None = None
    trace: Trace | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.sent_at

    @property
    def seconds_left(self) -> float:
        return max(0, self.timeout - self.elapsed)

    @property
    def last_line(self) -> str:
        """The prompt's last line, which holds the marker if there is one."""
        return self.prompt.strip().rpartition("\n")[2]

    @property
    def wrong_tab_fix(self) -> str | None:
        """The first advice for a lost prompt, unless a link chose its tab."""
        if self.by_link:
            return None
        return (
            "It may have gone to another tab, since Cmd+1 and Cmd+2 do not switch tabs in newer "
            "apps. Look there, and drop --paste or pass --link."
        )

    def mac(self, settings: DriverSettings) -> Mac:
        return Mac(settings.app_name, self.cancel)

    def settle(self, settings: DriverSettings, times: int = 1) -> None:
        self.cancel.sleep(times * settings.settle_delay_ms / 1000)

    def read_session(self) -> None:
        """Build the trace from the session, but only once: the app keeps writing afterwards."""
        if self.session and not self.trace:
            self.trace = normalize(self.session, self.marker, growing=True)

    def take_text(self, answer: str, source: Source) -> None:
        """Build a low-confidence trace from an answer alone."""
        events = (UserEvent(content=self.prompt), AssistantEvent(content=answer))
        self.trace = Trace(source=source, confidence="low", events=events, final_answer=answer)
