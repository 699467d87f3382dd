"""A rubric in Markdown, as claims for the judge."""

import re

from runner.suite.checks import Check, Judge
from runner.suite.read.node import Node

_ITEM = re.compile(r"^(?:[-*+•]|\d+[.)]) +(?:\[[ xX]\] +)?(.*(?:\n+ +\S.*)*)", re.MULTILINE)
_RECORD = re.compile(r"id: *\S")
_TITLE = re.compile(
    r"#+ *(\w+ )?(rubric|criteria|checklist|expectations|expected \w+)(:.*)?", re.IGNORECASE
)
_REVERSING = re.compile(r"\b(fail\w*|negative|reject\w*|anti|bad|optional)\b", re.IGNORECASE)


def read(root: Node, text: str) -> tuple[list[Check], str]:
    """Return a claim for each item of a list, and the text around the list as background.

    Words around a plain list, such as "Fail if:" or "Any one of:", change what its items mean, so
    such a rubric is judged whole.
    """
    for entry in root.entries().values():
        entry.warn(f"{entry.key!r} means nothing to evalrun in a rubric and is ignored")
    plain = "\n".join(re.sub(r"\s", " ", line).rstrip() for line in text.split("\n"))
    items = [re.sub(r"\n +", "\n", item) for item in _ITEM.findall(plain)]
    context = [line.strip() for line in _ITEM.sub("", plain).splitlines() if line.strip()]
    if items and all(map(_RECORD.match, items)):
        return [_record(item) for item in items], "\n".join(context)
    if items and all(map(_is_title, context)):
        return [Judge(criteria=item) for item in items], ""
    return [whole(root, text)], ""


def whole(root: Node, text: str) -> Judge:
    """Return one claim: that the trial meets all that a file asks."""
    if not text:
        root.fail("is empty, so the case has nothing to check. List what must be true of a trial")
    claim = f"The trial meets this rubric:\n\n{text}"
    return Judge(criteria=claim, name=f"meets {root.file.path.name}")


def _is_title(line: str) -> bool:
    return bool(_TITLE.fullmatch(line)) and not _REVERSING.search(line.partition(":")[0])


def _record(item: str) -> Judge:
    """An item with an `id`, such as `id: a / type: must-flag / pass-when: ...`, stands alone."""
    first, _, rest = item.partition("\n")
    return Judge(criteria=rest or item, name=first.removeprefix("id:").strip())
