"""A plugin's manifest: its own plugin.json, or its entry in a marketplace."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

from runner.errors import Problem, SuiteError, UsageError
from runner.parsing.decoding import read_text
from runner.parsing.json_text import parse_json
from runner.parsing.tree import ParseError, plain

MANIFEST = Path(".claude-plugin", "plugin.json")
MARKETPLACE = Path(".claude-plugin", "marketplace.json")

Manifest = dict[str, Any]

# The other keys of a marketplace's entry only describe the plugin, or say where it comes from.
_ENTRY_KEYS = (
    *("name", "skills", "commands", "agents", "hooks", "mcpServers", "lspServers"),
    *("outputStyles", "userConfig", "dependencies"),
)


def is_plugin(path: Path) -> bool:
    """Whether the folder has a plugin.json. `PluginFinder` also finds plugins with none."""
    return os.path.isfile(path / MANIFEST)  # noqa: PTH113 (Path raises on an overlong name)


def read_manifest(plugin: Path) -> Manifest:
    if not is_plugin(plugin):
        raise UsageError(f"{plugin} holds no {MANIFEST}.", fix="Give the folder of a plugin.")
    try:
        manifest = _read_json(plugin / MANIFEST)
    except ParseError as error:
        raise SuiteError([Problem(plugin / MANIFEST, str(error), error.line)]) from None
    if not isinstance(manifest, dict):
        raise SuiteError([Problem(plugin / MANIFEST, "must be a JSON object with a `name`")])
    return manifest


def listed_paths(manifest: Manifest, key: str) -> list[str]:
    """The relative paths under a key that takes one path or a list of them."""
    value = manifest.get(key)
    return [path for path in (value if isinstance(value, list) else [value]) if type(path) is str]


def marketplace_entries(folder: Path) -> tuple[tuple[Path, Manifest], ...]:
    """The folder and manifest of each plugin that a marketplace here keeps in its own tree."""
    try:
        status = (folder / MARKETPLACE).stat()
    except OSError:
        return ()
    return _cached_entries(folder, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=32)
def _cached_entries(folder: Path, _version: object) -> tuple[tuple[Path, Manifest], ...]:
    try:
        marketplace = _read_json(folder / MARKETPLACE)
    except ParseError:
        return ()
    match marketplace:
        case {"plugins": list(entries), "metadata": {"pluginRoot": str(plugin_root)}}:
            pass
        case {"plugins": list(entries)}:
            plugin_root = "."
        case _:
            return ()
    found = []
    for entry in entries:
        match entry:
            case {"name": str(), "source": str(source)} if "\0" not in source + plugin_root:
                base = folder if source.startswith(".") else folder / plugin_root
                manifest = {key: entry[key] for key in _ENTRY_KEYS if key in entry}
                found.append((Path(os.path.normpath(base / source)), manifest))
    return tuple(found)


def _read_json(file: Path) -> Any:
    return plain(parse_json(read_text(file).text))
