"""Claude Code's own session files: the stream's messages, with no `result` event after them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from runner.hosts import lenient_json
from runner.hosts.agents.claude_code.stream import StreamParser
from runner.hosts.lenient_json import Json, mapping, text

_TURN_ENDS = ("end_turn", "stop_sequence", "refusal")
_NOT_CONVERSATION = ("api-request", "attachment", "stream_event")
Key = tuple[str, str]


@dataclass
class Log:
    """One JSON Lines file, which may still be being written."""

    events: list[Json] = field(default_factory=list)
    unreadable: list[bytes] = field(default_factory=list)


def read_log(path: Path, *, growing: bool = False) -> Log:
    """Read a session file. If it is `growing`, an incomplete last line is ignored."""
    log = Log()
    with path.open("rb") as lines:
        for raw in lines:
            line = raw.removeprefix(b"\xef\xbb\xbf").strip()
            if (event := lenient_json.parse_line(line)) is None:
                if line and (raw.endswith(b"\n") or not growing):
                    log.unreadable.append(line)
            elif not text(event.get("type")).startswith(_NOT_CONVERSATION):
                log.events.append(event)
    return log


def subagent_files(transcript: Path) -> list[Path]:
    return sorted((transcript.with_suffix("") / "subagents").glob("*.jsonl"))


def read_subagent(path: Path) -> Log:
    """Read a subagent's events, linked to the call that started it as they are in the stream."""
    log, about = read_log(path), path.with_suffix(".meta.json")
    meta = lenient_json.parse_line(about.read_bytes()) if about.is_file() else None
    own = {"isSidechain": True, "parent_tool_use_id": mapping(meta).get("toolUseId")}
    return Log([event | own for event in log.events], log.unreadable)


def is_main(event: Json) -> bool:
    return not (event.get("parent_tool_use_id") or event.get("isSidechain"))


def prompt_of(event: Json) -> str:
    """What a person typed, if that is what the event holds."""
    injected = event.get("isMeta") or event.get("isSynthetic") or not is_main(event)
    if event.get("type") != "user" or injected:
        return ""
    blocks = _blocks(event)
    is_result = any(block.get("type") == "tool_result" for block in blocks)
    return "" if is_result else lenient_json.content_text(blocks)


def _blocks(event: Json) -> list[Json]:
    return lenient_json.blocks(mapping(event.get("message")).get("content"))


def keys_of(event: Json) -> Iterator[Key]:
    """Yield keys for an event's content, which match across files whose event ids differ."""
    for block in _blocks(event):
        match block.get("type"):
            case "tool_use":
                yield "call", text(block.get("id"))
            case "tool_result":
                yield "result", text(block.get("tool_use_id"))
            case "text":
                yield text(event.get("type")), text(block.get("text"))


def merged(known: Sequence[Json], more: Iterable[Json]) -> list[Json]:
    """Add the messages that `known` lacks, each after the one that it followed in `more`.

    One that followed nothing known goes after the call that started its subagent, or else
    before the last answer.
    """
    places: dict[Key, int] = {}
    for index, event in enumerate(known):
        for key in keys_of(event):
            places.setdefault(key, index)
    added: dict[int, list[Json]] = {}
    place: int | None = None
    for event in more:
        keys = list(keys_of(event))
        if event.get("type") not in ("user", "assistant") or not keys:
            continue
        if found := [places[key] for key in keys if key in places]:
            place = max(*found, place or 0)
        elif place is None:
            started_by = ("call", text(event.get("parent_tool_use_id")))
            place = -1 if prompt_of(event) else places.get(started_by, _before_the_answer(known))
        if len(found) < len(keys):
            assert place is not None
            added.setdefault(place, []).append(event)
    rest = (each for index, event in enumerate(known) for each in (event, *added.get(index, ())))
    return [*added.get(-1, ()), *rest]


def _before_the_answer(events: Sequence[Json]) -> int:
    """The last prompt or tool result."""
    return max((i for i, event in enumerate(events) if event.get("type") == "user"), default=-1)


class SessionParser(StreamParser):
    """Takes a stored session as finished where its last answer ended the turn."""

    def __init__(self) -> None:
        super().__init__()
        self.is_stored = False
        self._last_answer: Json = {}
        self._unanswered = False
        self._cost: Json = {}

    def add_log(self, log: Log) -> None:
        for event in log.events:
            self.add_event(event)
        for line in log.unreadable:
            self.feed(line + b"\n")

    def add_event(self, event: Json) -> None:
        super().add_event(event)
        # The stream spells it `session_id`. A stream that lacks its result has been cut off.
        if "sessionId" not in event or not is_main(event):
            return
        match event.get("type"):
            case "assistant":
                self.is_stored, self._last_answer, self._unanswered = True, event, False
            case "user" if prompt := prompt_of(event):
                # A command such as /exit is answered by Claude Code itself.
                self.is_stored, self._unanswered = True, not prompt.startswith("<local-command-")
            case "cost-state":
                self._cost = event

    def close(self) -> None:
        super().close()
        message = mapping(self._last_answer.get("message"))
        failed = bool(self._last_answer.get("isApiErrorMessage"))
        ended = failed or message.get("stop_reason") in _TURN_ENDS
        if ended and not self._unanswered and self.result is None:
            self.add_event(
                {
                    "type": "result",
                    "is_error": failed,
                    "result": lenient_json.content_text(message.get("content")) if failed else None,
                    "api_error_status": self._last_answer.get("apiErrorStatus"),
                    "total_cost_usd": self._cost.get("totalCostUSD"),
                    "modelUsage": self._cost.get("modelUsage"),
                }
            )
