"""A skill that can be chosen just as the real one is, but does no work."""

import re

_BODY = b"There is nothing to do for this skill. Carry on with the user's request.\n"
_FRONTMATTER = re.compile(
    rb"\A(?:\xef\xbb\xbf)?---[ \t]*\r?\n.*?^---[ \t]*(?:\r?\n|\Z)", re.S | re.M
)
# These act only once a skill has loaded, and would run commands, grant tools or start an agent.
_ACTIVE_KEYS = re.compile(
    rb"""^["']?(?:hooks|allowed-tools|context)["']?[ \t]*:.*\n(?:(?:[ \t]|- |#|\r?$).*\n)*""", re.M
)


def harmless(skill_md: bytes) -> bytes:
    """The frontmatter's own bytes over a body that asks for nothing."""
    found = _FRONTMATTER.match(skill_md)
    frontmatter = _ACTIVE_KEYS.sub(b"", found[0]).rstrip() + b"\n" if found else b""
    if re.search(rb"""^["']?description["']?[ \t]*:[ \t]*\S""", frontmatter, re.M):
        return frontmatter + _BODY
    # With no description, Claude Code lists the body's first line.
    first_line = skill_md[found.end() if found else 0 :].lstrip().partition(b"\n")[0]
    return frontmatter + first_line.replace(b"!`", b"`") + b"\n\n" + _BODY
