"""Case ids as reports show them: whole, and quoted so that a shell passes them to `--case`."""

import re
import shlex

_NEEDS_NO_QUOTES = re.compile(r"(?![#=])[\w@%+=:,./#-]+")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'[$`\\"!]')


def pasteable(case_id: str) -> str:
    if _NEEDS_NO_QUOTES.fullmatch(case_id):
        return case_id
    if not case_id.isprintable():
        return f"$'{''.join(map(_escaped, case_id))}'"
    if "'" in case_id and not _SPECIAL_IN_DOUBLE_QUOTES.search(case_id):
        return f'"{case_id}"'
    return shlex.quote(case_id)


def _escaped(character: str) -> str:
    """For bash's and zsh's $'...' quoting."""
    if character.isprintable() and character not in "'\\":
        return character
    return "".join(f"\\x{byte:02x}" for byte in character.encode(errors="surrogatepass"))
