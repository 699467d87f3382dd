"""Work that goes on after the model has answered, and how long evalrun waits for it.

Subagents have the trial's whole time limit. A command has half of what was left of it, unless it
turns out to be a server: it listens on a port, and has fallen silent.
"""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from runner.hosts.lenient_json import Json, mappings, text
from runner.text import one_line

_COMMAND_TYPES = ("local_bash", "monitor")


@dataclass(frozen=True)
class BackgroundTask:
    id: str
    description: str
    is_command: bool


def running_tasks(event: Json) -> tuple[BackgroundTask, ...]:
    """Parse the tasks in a `background_tasks_changed` event."""
    return tuple(
        BackgroundTask(
            text(task.get("task_id")),
            one_line(text(task.get("description"))),
            text(task.get("task_type")).startswith(_COMMAND_TYPES),
        )
        for task in mappings(event.get("tasks"))
    )


@dataclass
class BackgroundWait:
    """Decides which of a trial's background tasks are still worth waiting for."""

    listener_outputs: Callable[[], Collection[str]]
    servers: list[BackgroundTask] = field(default_factory=list)
    abandoned: list[BackgroundTask] = field(default_factory=list)
    """Commands that were still running when their time was up."""
    _give_up_at: dict[str, float] = field(default_factory=dict)

    def pending(self, running: Collection[BackgroundTask]) -> list[BackgroundTask]:
        return [task for task in running if task not in (*self.servers, *self.abandoned)]

    def review(self, running: Collection[BackgroundTask], deadline: float) -> None:
        """Stop waiting for servers and overdue commands. Call it while the model is idle."""
        commands = [task for task in self.pending(running) if task.is_command]
        now = time.monotonic()
        outputs = self.listener_outputs() if commands else ()
        for task in commands:
            if any(output.endswith(f"/{task.id}.output") for output in outputs):
                self.servers.append(task)
            elif now >= self._give_up_at.setdefault(task.id, (now + deadline) / 2):
                self.abandoned.append(task)
