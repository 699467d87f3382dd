"""The arms of a run: with the skill, without it, another version of it, another model."""

import io
import subprocess
import tarfile
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from runner.engine.request import Request
from runner.errors import UsageError
from runner.suite.skill import load_skills, with_description
from runner.trial import Arm


def build_arms(request: Request, source: Path | None, temp: Callable[[], Path]) -> tuple[Arm, ...]:
    """`source` is the skill or plugin under test. `temp` gives a folder that lasts the run."""
    description = request.description
    if source is None and (request.baseline or request.against or description is not None):
        raise UsageError("There is no skill to compare.", fix="Name one with --skill DIR.")
    main = _arm("with_skill", source) if source else Arm()
    versions = [main if description is None else _described(main, description)]
    if request.baseline:
        versions.append(Arm(name="without_skill", reference=True, subject=main.subject))
    if request.against and source:
        other = Path(request.against).expanduser()
        other = other if other.exists() else _checked_out(source, request.against, temp())
        versions.append(_in_place_of(main, _arm("old_skill", other)))
    # A folder given with --alongside often holds the skill itself, which only one arm may have.
    compared = [path for arm in versions for path in arm.sources]
    versions = [with_more(arm, request.alongside, but=compared) for arm in versions]
    return tuple(_crossed(_crossed(versions, "model", request.models), "agent", request.agents))


def _crossed(arms: list[Arm], setting: str, values: tuple[str, ...]) -> list[Arm]:
    """Each arm once for each value, and named after it where there are several."""
    distinct = list(dict.fromkeys(values))
    if len(distinct) < 2:
        return [arm.replace(**{setting: values[0]}) for arm in arms] if values else arms
    return [
        arm.replace(name=f"{arm.name}@{value}" if len(arms) > 1 else value, **{setting: value})
        for value in distinct
        for arm in arms
    ]


def _arm(name: str, source: Path) -> Arm:
    arm = with_more(Arm(name=name), (source,))
    skills = arm.all_skills
    return arm.replace(subject=skills[0].name if len(skills) == 1 else None)


def _in_place_of(main: Arm, other: Arm) -> Arm:
    """The model sees a skill's folder name, so a copy in `notes-v1` is installed as `notes`."""
    if len(other.skills) == 1 and len(main.all_skills) == 1:
        (skill,), folder = other.skills, main.all_skills[0].folder
        name = skill.name if skill.frontmatter.get("name") else folder
        other = other.replace(skills=(skill.replace(folder=folder, name=name),), subject=name)
    return other.replace(reference=True)


def with_more(arm: Arm, sources: tuple[Path, ...], but: Sequence[Path] = ()) -> Arm:
    """Add the skills and plugins found at `sources`, but for those that it has."""
    for skills, plugins in map(load_skills, sources):
        present = {path.resolve() for path in (*arm.sources, *but)}
        arm = arm.replace(
            skills=(*arm.skills, *(s for s in skills if s.path.resolve() not in present)),
            plugins=(*arm.plugins, *(p for p in plugins if p.path.resolve() not in present)),
        )
    folders = Counter(skill.folder for skill in arm.skills)
    if twins := [str(skill.path) for skill in arm.skills if folders[skill.folder] > 1]:
        raise UsageError(
            f"{' and '.join(twins)} would be installed under one name.",
            fix="Leave one out, or compare the two with --against.",
        )
    return arm


def _described(arm: Arm, description: str) -> Arm:
    if len(arm.all_skills) != 1:
        raise UsageError(
            "--description needs exactly one skill under test.",
            fix="Name that skill, and pass the others with --alongside.",
        )
    (skill,) = arm.all_skills
    text = with_description((skill.path / "SKILL.md").read_bytes(), description)
    skill = skill.replace(description=description, text=text.decode(errors="replace"))
    if arm.skills:
        return arm.replace(skills=(skill,))
    return arm.replace(plugins=tuple(plugin.replace(skills=(skill,)) for plugin in arm.plugins))


def _checked_out(source: Path, ref: str, temp: Path) -> Path:
    folder = source.resolve() if source.is_dir() else source.resolve().parent
    try:
        # From inside a folder, `git archive` takes just that folder.
        command = ["git", "-C", str(folder), "archive", "--end-of-options", ref, "."]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(temp / folder.name, filter=_inside_only)
    except (OSError, subprocess.CalledProcessError, tarfile.TarError) as error:
        cause = getattr(error, "stderr", b"").decode(errors="replace").strip() or error
        raise UsageError(
            f"--against {ref} is neither a path nor a git revision that has {folder} ({cause}).",
            fix="Give the other version's folder, or a branch, tag or commit.",
        ) from error
    return temp / folder.name


def _inside_only(member: tarfile.TarInfo, target: str) -> tarfile.TarInfo | None:
    try:
        return tarfile.data_filter(member, target)
    except tarfile.FilterError:
        return None
