"""The store of imported suites. Each is saved by name, already parsed, with copies of its files."""

import re
import shutil
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from runner.errors import UsageError
from runner.paths import state_dir
from runner.record import Record
from runner.suite.checks import Script
from runner.suite.model import Case, Suite
from runner.suite.read.vocabulary import did_you_mean

FORMAT = 1
_RECORD = "suite.json"
_NAME = re.compile(r"\w[\w.-]{0,63}")


class Imported(Record):
    """The stored record of one imported suite."""

    format: int = FORMAT
    imported_at: datetime
    suite: Suite
    """Its `path` is where it came from. The paths of its copied files are relative."""


class _Versioned(BaseModel):
    format: int


def _store_dir() -> Path:
    return state_dir().absolute() / "suites"


def names() -> list[str]:
    return sorted(path.parent.name for path in _store_dir().glob(f"[!.]*/{_RECORD}"))


def has(name: str) -> bool:
    return name in names()


def name_for(suite: Suite) -> str:
    return "-".join(re.findall(r"\w+", suite.name.lower()))[:64] or "suite"


def add(suite: Suite, name: str, *, replace: bool = False) -> None:
    if not _NAME.fullmatch(name):
        raise UsageError(
            f"{name!r} cannot name a suite.",
            fix="Use up to 64 letters, digits, dots, dashes and underscores.",
        )
    # Some file systems ignore case.
    clash = next((other for other in names() if other.casefold() == name.casefold()), None)
    if clash and not replace:
        raise UsageError(
            f"There is already a suite called {clash!r}.",
            fix="Pass --replace, or choose another name with --name.",
        )
    try:
        _store_dir().mkdir(parents=True, exist_ok=True)
        # Built apart and then moved, so that a failed import leaves the old one whole.
        with tempfile.TemporaryDirectory(prefix=".", dir=_store_dir()) as scratch:
            new = Path(scratch, "new")
            _write(suite.replace(name=name), new)
            if clash:
                (_store_dir() / clash).rename(Path(scratch, "old"))
            new.rename(_store_dir() / name)
    except OSError as error:
        raise UsageError(
            f"The suite could not be copied to {_store_dir()}: {error}.",
            fix="Check that its files can be read, and that this folder can be written.",
        ) from error


def _write(suite: Suite, folder: Path) -> None:
    copies: dict[Path, Path] = {}

    def copy(source: Path) -> Path:
        if source not in copies:
            copies[source] = Path("files", str(len(copies)), source.name)
            target = folder / copies[source]
            target.parent.mkdir(parents=True)
            if source.is_dir():
                shutil.copytree(source, target, ignore_dangling_symlinks=True)
            else:
                shutil.copy2(source, target)
        return copies[source]

    folder.mkdir()
    stored = suite.replace(cases=tuple(_moved(case, copy) for case in suite.cases))
    record = Imported(imported_at=datetime.now(UTC), suite=stored)
    (folder / _RECORD).write_bytes(record.model_dump_json(indent=2).encode())


def _moved(case: Case, move: Callable[[Path], Path]) -> Case:
    def moved(script: Script) -> Script:
        homes = (at if at.is_skill else at.replace(folder=move(at.folder)) for at in script.homes)
        return script.replace(folder=script.folder and move(script.folder), homes=tuple(homes))

    if (container := case.container) and container.dockerfile and container.context:
        built = {"dockerfile": move(container.dockerfile), "context": move(container.context)}
        container = container.replace(**built)
    return case.map_scripts(moved).replace(
        container=container,
        files=tuple(file.replace(source=file.source and move(file.source)) for file in case.files),
        overlays=tuple(map(move, case.overlays)),
        plugins=tuple(map(move, case.plugins)),
        history=case.history and move(case.history),
    )


def read(name: str) -> Imported:
    path = _folder(name) / _RECORD
    again = f"Import it again with --replace, or run `evalrun suites remove {name}`."
    try:
        data = path.read_bytes()
        if (found := _Versioned.model_validate_json(data).format) != FORMAT:
            raise UsageError(
                f"{path} is in format {found}, and this evalrun reads format {FORMAT}.",
                fix=f"Upgrade evalrun. Or: {again}",
            )
        return Imported.model_validate_json(data)
    except (OSError, ValidationError) as error:
        raise UsageError(f"{path} is damaged.", fix=again) from error


def load(name: str) -> Suite:
    """Load a suite, ready to run. Its skill was not copied, since that is expected to change."""
    folder, suite = _folder(name), read(name).suite
    return suite.replace(
        path=folder,
        cases=tuple(_moved(case, folder.joinpath) for case in suite.cases),
        sources=(*suite.sources, folder),
        skill=suite.skill if suite.skill and suite.skill.exists() else None,
    )


def remove(name: str) -> None:
    folder = _folder(name)
    try:
        shutil.rmtree(folder)
    except OSError as error:
        raise UsageError(
            f"{folder} could not be removed: {error.strerror}.", fix="Delete it by hand."
        ) from error


def _folder(name: str) -> Path:
    if not has(name):
        raise UsageError(
            f"There is no imported suite called {name!r}.",
            fix=did_you_mean(name, names()) or "See the names with `evalrun suites list`.",
        )
    return _store_dir() / name
