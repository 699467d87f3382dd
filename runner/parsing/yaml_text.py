"""YAML, built from the parser's events so that no tag runs code and no scalar loses its text."""

import re
from typing import Any

import yaml

from runner.parsing import tree
from runner.parsing.tree import KeyPath, LimitError, Lines, ParseError, RawScalar

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_BOOLEANS = frozenset(("true", "True", "TRUE", "false", "False", "FALSE"))
_ODD_SPACE = re.compile(r"^[ -]*(?:\w+:)?([\xa0\u202f\u3000])", re.MULTILINE)
_TAGS = frozenset(
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
)


def parse_yaml(text: str, lines: Lines | None = None, *, duplicate_keys: bool = False) -> Any:
    """Parse the text. Several documents give a list. Fills `lines` if given."""
    try:
        documents = _Builder(text, lines, duplicate_keys).documents()
    except yaml.MarkedYAMLError as error:
        if odd := _ODD_SPACE.search(text):
            raise ParseError(
                f"YAML does not take U+{ord(odd[1]):04X} for a space. Type a plain one here",
                text.count("\n", 0, odd.start()) + 1,
            ) from None
        unclosed = "quoted scalar" in (error.context or "") or "simple key" in (error.context or "")
        mark = error.context_mark if unclosed else error.problem_mark
        raise ParseError(_explain(error), mark.line + 1 if mark else None) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(text.find(chr(error.character)), 0)) + 1
        raise ParseError(
            f"YAML does not allow the character U+{error.character:04X}", line
        ) from None
    if len(documents) > 1:
        return documents
    if lines:
        inside = {place[1:]: line for place, line in lines.items()}
        lines.clear()
        lines.update(inside)
    return documents[0] if documents else None


def _explain(error: yaml.MarkedYAMLError) -> str:
    message = " ".join(filter(None, (error.problem, error.context)))
    if "mapping values are not allowed" in message:
        return f"{message}. Put quotes around text that holds ': '"
    if "nesting depth" in message:
        return tree.TOO_DEEP
    if "escape" in message:
        return f"{message}. Use single quotes around text that holds a backslash"
    if "cannot start any token" in message or "tab" in message:
        return f"{message}. Indent with spaces, and quote text that starts with a symbol"
    if "expected key" in message:
        return f"{message}. Check the indentation, and put text that starts with a quote in '...'"
    return message


class _Builder:
    def __init__(self, text: str, lines: Lines | None, duplicate_keys: bool) -> None:
        self._next: Any = _Parser(text).get_event
        self._lines = lines
        self._duplicate_keys = duplicate_keys
        self._anchors: dict[str, tuple[Any, int, int, int]] = {}
        self._aliased_values = 0
        self._aliased_text = 0

    def documents(self) -> list[Any]:
        found: list[Any] = []
        while type(event := self._next()) is not yaml.StreamEndEvent:
            if type(event) is yaml.DocumentStartEvent:
                value = self._value(self._next(), (len(found),))
                found += [] if value is None else [value]
        return found

    def _value(self, event: Any, place: KeyPath) -> Any:
        kind = type(event)
        if kind is yaml.ScalarEvent and not (event.tag or event.anchor) and self._lines is None:
            return _scalar(event)
        if self._lines is not None:
            self._lines.setdefault(place, _line(event))
        if kind is yaml.AliasEvent:
            return self._alias(event, place)
        if event.tag and event.tag not in _TAGS:
            raise ParseError(
                f"the YAML tag {event.tag} is not read. Quote text that starts with !", _line(event)
            )
        if kind is yaml.ScalarEvent:
            value: Any = _scalar(event)
        elif len(place) > tree.MAX_DEPTH:
            raise LimitError(tree.TOO_DEEP, _line(event))
        else:
            value = self._list(place) if kind is yaml.SequenceStartEvent else self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = value, *_measure(value)
        return value

    def _list(self, place: KeyPath) -> list[Any]:
        items: list[Any] = []
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            if len(items) == tree.MAX_CASES:
                raise LimitError(tree.TOO_MANY_CASES, _line(event))
            items.append(self._value(event, (*place, len(items))))
        return items

    def _mapping(self, place: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while type(event := self._next()) is not yaml.MappingEndEvent:
            if type(event) is not yaml.ScalarEvent:
                raise ParseError("a key must be text. Quote text that starts with {", _line(event))
            key = event.value
            if key in own and not self._duplicate_keys:
                raise ParseError(f"the key {key!r} is given twice. Remove one", _line(event))
            if self._lines is not None:
                self._lines[(*place, key)] = _line(event)
            own[key] = self._value(self._next(), (*place, key))
        return _merged(own, _line(event)) if "<<" in own else own

    def _alias(self, event: Any, place: KeyPath) -> Any:
        if event.anchor not in self._anchors:
            raise ParseError(
                f"the alias *{event.anchor} has no finished anchor. Quote text that starts with *",
                _line(event),
            )
        value, values, characters, height = self._anchors[event.anchor]
        self._aliased_values += values
        self._aliased_text += characters
        if (
            self._aliased_values > tree.MAX_ALIASED_VALUES
            or self._aliased_text > tree.MAX_ALIASED_TEXT
        ):
            raise LimitError(
                f"YAML aliases expand to more than {tree.MAX_ALIASED_VALUES:,} values or "
                f"{tree.MAX_ALIASED_TEXT // 2**20} MB. Use `defaults` for what cases share",
                _line(event),
            )
        if len(place) + height > tree.MAX_DEPTH:
            raise LimitError(tree.TOO_DEEP, _line(event))
        return value


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(event: Any) -> str | None:
    text: str = event.value
    if event.style or (event.tag and event.tag.endswith(":str")):
        return text
    if text in _NULLS:
        return None
    return RawScalar(text) if text in _BOOLEANS or tree.NUMBER.fullmatch(text) else text


def _merged(own: dict[str, Any], line: int) -> dict[str, Any]:
    others = own.pop("<<")
    for other in others if isinstance(others, list) else [others]:
        if not isinstance(other, dict):
            raise ParseError("`<<` takes a mapping or a list of mappings", line)
        own = other | own
    return own


def _measure(value: Any) -> tuple[int, int, int]:
    """How many values, characters and levels an alias to this value stands for."""
    values = characters = height = 0
    level = [value]
    while level:
        values, height = values + len(level), height + 1
        characters += sum(len(item) for item in level if isinstance(item, str))
        level = [
            child
            for item in level
            if isinstance(item, dict | list)
            for child in (item.values() if isinstance(item, dict) else item)
        ]
    return values, characters, height
