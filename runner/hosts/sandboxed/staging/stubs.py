"""Skills that can be chosen just as the real ones are, but do no work."""

import re

from runner.catalog.frontmatter import read_frontmatter

NOTHING_TO_DO = "There is nothing to do for this skill. Carry on with the user's request."
# These act only once a skill has loaded, and would run commands, grant tools or start an agent.
ACTIVE_KEYS = ("hooks", "allowed-tools", "context")

_FRONTMATTER = re.compile(
    rb"\A(?:\xef\xbb\xbf)?---[ \t]*\r?\n.*?^---[ \t]*(?:\r?\n|\Z)", re.S | re.M
)
_ENTRY = rb"""^["']?(?:%s)["']?[ \t]*:.*\n(?:(?:[ \t]|- |#|\r?$).*\n)*"""


def without_keys(markdown: bytes, keys: tuple[str, ...]) -> bytes:
    """The same bytes, less these entries of the frontmatter."""
    if not (keys and (found := _FRONTMATTER.match(markdown))):
        return markdown
    entry = re.compile(_ENTRY % "|".join(keys).encode(), re.M)
    return entry.sub(b"", found[0]) + markdown[found.end() :]


def stub(skill_md: bytes) -> bytes:
    """The frontmatter's own bytes over a body that asks for nothing."""
    found, body = _FRONTMATTER.match(skill_md), f"{NOTHING_TO_DO}\n".encode()
    frontmatter = without_keys(found[0], ACTIVE_KEYS).rstrip() + b"\n" if found else b""
    # With no description that it can read, Claude Code lists the body's first line.
    first_line = skill_md[found.end() if found else 0 :].lstrip().partition(b"\n")[0]
    fields = read_frontmatter(frontmatter.decode(errors="replace")).fields
    if isinstance(description := fields.get("description"), str) and description.strip():
        return frontmatter + body
    return frontmatter + first_line + b"\n\n" + body
