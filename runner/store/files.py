"""Reading and writing the run folder's JSON files."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from runner.errors import UsageError

Stored = TypeVar("Stored", bound=BaseModel)


def write_atomically(path: Path, data: bytes | Iterable[bytes]) -> None:
    """Write a file atomically, so that a reader or a resumed run never sees part of it."""
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)  # In someone else's run folder it might be a link.
    with partial.open("xb") as file:
        file.writelines([data] if isinstance(data, bytes) else data)
    partial.replace(path)


def write_record(path: Path, record: BaseModel) -> None:
    write_atomically(path, record.model_dump_json(indent=2).encode() + b"\n")


def read_record(path: Path, kind: type[Stored]) -> Stored:
    try:
        return kind.model_validate_json(path.read_bytes())
    except (OSError, ValidationError) as error:
        raise unreadable(path, error) from error


def unreadable(path: Path, error: OSError | ValidationError) -> UsageError:
    if isinstance(error, OSError):
        cause = error.strerror
    else:
        first = error.errors()[0]
        cause = ": ".join(filter(None, (".".join(map(str, first["loc"])), first["msg"])))
    return UsageError(
        f"{path} cannot be read: {cause}.", fix="Restore the file, or run the suite again."
    )


def copy_plain_files(source: Path, target: Path, *, but: str = "") -> list[Path]:
    """Copy a folder, and return the links that were left out: one could point at any file here."""
    left_out = []
    for parent, folders, files in os.walk(source, onerror=_unless_absent):
        into = target / Path(parent).relative_to(source)
        into.mkdir(exist_ok=True)
        for path in (Path(parent, name) for name in (*folders, *files)):
            if path.is_symlink() or not (path.is_file() or path.is_dir()):
                left_out.append(path)
            elif path.is_file() and path != source / but:
                shutil.copy(path, into / path.name)
    return left_out


def _unless_absent(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):  # Uploads drop empty folders.
        raise error
