"""Reading and writing the run folder's JSON files."""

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
