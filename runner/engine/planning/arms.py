"""The arms of a run: with the skill, without it, another version of it, another model."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from runner.catalog.skill import (
    Plugin,
    PluginFinder,
    Skill,
    load_skills,
    with_description,
    with_distinct_names,
)
from runner.engine.planning.request import RunRequest
from runner.engine.planning.revision import Revision
from runner.errors import UsageError
from runner.text import counted, short_path
from runner.trial import Arm, agent_label

Warn = Callable[[str], None]


def build_arms(
    request: RunRequest, sources: Sequence[Path], temp: Callable[[], Path], warn: Warn
) -> tuple[Arm, ...]:
    """Build the arms for the skills and plugins in `sources`. `temp` makes a folder for the run."""
    description = request.description
    if not sources and (request.baseline or request.against or description is not None):
        raise UsageError("There is no skill to compare.", fix="Name one with --skill DIR.")
    finder = PluginFinder()
    main = _arm("with_skill", sources, finder) if sources else Arm()
    versions = [main if description is None else _described(main, description)]
    if request.baseline:
        versions.append(main.replace(name="without_skill", reference=True, skills=(), plugins=()))
        _warn_baseline_lacks_plugins(main.plugins, warn)
    if request.against:
        old = _old_version(main, sources, request.against, finder, temp, warn)
        versions.append(old.replace(reference=True))
    if request.alongside:
        versions = _with_neighbours(versions, request.alongside, finder, warn)
    agents = list(dict.fromkeys(request.agents))
    if not agents:
        return tuple(_crossed(versions, request.models))
    return tuple(
        _with_agent(arm, agent, is_one_of_many=len(agents) > 1, alone=len(of_agent) == 1)
        for agent in agents
        for of_agent in [_crossed(versions, _models_of(agent, request))]
        for arm in of_agent
    )


def _models_of(agent: str, request: RunRequest) -> tuple[str, ...]:
    """The models for one agent. `--model AGENT=MODEL` is for that agent alone."""
    labels = set(map(agent_label, request.agents))
    split = [model.rpartition("=") for model in request.models]
    if strangers := [owner for owner, _, _ in split if owner and owner not in labels]:
        raise UsageError(
            f"--model names the agent {strangers[0]}, which this run does not have.",
            fix=f"Add --agent {strangers[0]}.",
        )
    return tuple(model for owner, _, model in split if owner in ("", agent_label(agent)))


def _with_agent(arm: Arm, agent: str, *, is_one_of_many: bool, alone: bool) -> Arm:
    label = agent_label(agent)
    name = (label if alone else f"{arm.name}@{label}") if is_one_of_many else arm.name
    return arm.replace(name=name, agent=agent)


def _crossed(arms: list[Arm], models: tuple[str, ...]) -> list[Arm]:
    """Repeat each arm for each model, named after the model if there are several."""
    distinct = list(dict.fromkeys(models))
    if len(distinct) < 2:
        return [arm.replace(model=models[0]) for arm in arms] if models else arms
    return [
        arm.replace(name=f"{arm.name}@{model}" if len(arms) > 1 else model, model=model)
        for model in distinct
        for arm in arms
    ]


def with_more(arm: Arm, sources: Sequence[Path]) -> Arm:
    """Return the arm with the skills and plugins at `sources` added, unless it already has them."""
    if not sources:
        return arm
    return _reject_name_clashes(_added(arm, *_load(sources), PluginFinder()), arm)


def _load(sources: Iterable[Path]) -> tuple[list[Skill], list[Plugin]]:
    found = list(map(load_skills, sources))
    return [s for skills, _ in found for s in skills], [p for _, plugins in found for p in plugins]


def _added(
    arm: Arm, skills: Iterable[Skill], plugins: Iterable[Plugin], finder: PluginFinder | None
) -> Arm:
    """Add skills and plugins to an arm. With a `finder`, a skill brings its enclosing plugin."""
    all_plugins = {(p.path, p.name): p for p in arm.plugins}
    for plugin in plugins:
        all_plugins.setdefault((plugin.path, plugin.name), plugin)
    present = {s.path for s in (*arm.skills, *(s for p in all_plugins.values() for s in p.skills))}
    alone = list(arm.skills)
    for skill in skills:
        if skill.path not in present:
            present.add(skill.path)
            if around := finder and finder.of(skill.named_as or skill.path):
                all_plugins.setdefault((around.path, around.name), around)
            else:
                alone.append(skill)
    return arm.replace(skills=with_distinct_names(alone), plugins=tuple(all_plugins.values()))


def _arm(name: str, sources: Sequence[Path], finder: PluginFinder) -> Arm:
    skills, plugins = _load(sources)
    arm = _added(Arm(name=name), skills, plugins, finder)
    named = {skill.path for skill in (*skills, *(s for plugin in plugins for s in plugin.skills))}
    tested = tuple(str(skill.id) for skill in arm.all_skills if skill.path in named)
    return arm.replace(tested=tested, subject=tested[0] if len(tested) == 1 else None)


def _warn_baseline_lacks_plugins(plugins: Sequence[Plugin], warn: Warn) -> None:
    if plugins:
        names = ", ".join(f"{p.name} ({counted(len(p.skills), 'skill')})" for p in plugins[:5])
        warn(
            f"The baseline lacks the whole plugin, with any hooks, commands, agents and servers: "
            f"{names}{', and others' if plugins[5:] else ''}."
        )


def _old_version(
    main: Arm,
    sources: Sequence[Path],
    against: str,
    finder: PluginFinder,
    temp: Callable[[], Path],
    warn: Warn,
) -> Arm:
    if (other := Path(against).expanduser()).exists():
        return _in_place_of(main, other, finder)
    revision = Revision(sources[0], against, temp())
    old_sources = revision.versions_of(sources)
    for folder in dict.fromkeys([*(s.path for s in main.skills), *(p.path for p in main.plugins)]):
        revision.add_untracked_parts(folder, warn)
    return _arm("old_skill", old_sources, finder)


def _in_place_of(main: Arm, other: Path, finder: PluginFinder) -> Arm:
    """Build the old arm from `other`. A single skill takes the current one's plugin and folder."""
    old = _arm("old_skill", [other], finder)
    skills, plugins = _load([other])
    has_own_plugin = {p.path for p in old.plugins} - {p.path for p in main.plugins}
    if not main.subject or plugins or len(skills) != 1 or has_own_plugin:
        return old
    (current,), (copy,) = main.find(main.subject), skills
    name = copy.name if copy.frontmatter.get("name") else current.folder
    copy = copy.replace(folder=current.folder, name=name)
    if current.plugin:
        name = name.removeprefix(f"{current.plugin}:")
        copy = copy.replace(name=name, plugin=current.plugin, location=current.location)
        old = _swapped(main, current, copy).replace(name=old.name)
    else:
        old = old.replace(skills=(copy,), plugins=())
    return old.replace(subject=str(copy.id), tested=(str(copy.id),))


def _with_neighbours(
    versions: list[Arm], sources: Sequence[Path], finder: PluginFinder, warn: Warn
) -> list[Arm]:
    """Add what --alongside names. It often holds the skill, which only one arm may have."""
    skills, plugins = _load(sources)
    tested = [skill for arm in versions for name in arm.tested for skill in arm.find(name)]
    compared = {plugin.path for arm in versions for plugin in arm.plugins}
    compared |= {skill.path for skill in tested}
    texts = {skill.read() for skill in tested} if len(versions) > 1 else set()

    def is_other(path: Path, inside: Iterable[Skill]) -> bool:
        is_copy = path not in compared and any(skill.read() in texts for skill in inside)
        if is_copy:
            warn(f"{short_path(path)} is left out of --alongside: it holds a copy of the skill.")
        return path not in compared and not is_copy

    plugins = [plugin for plugin in plugins if is_other(plugin.path, plugin.skills)]
    skills = [skill for skill in skills if is_other(skill.path, [skill])]
    # An arm without the plugin under test gets that plugin's other skills by themselves.
    in_plugin = {skill.path for skill in versions[0].all_skills}
    siblings = [skill for skill in skills if skill.path in in_plugin]
    others = [skill for skill in skills if skill.path not in in_plugin]
    return [
        _reject_name_clashes(
            _added(_added(arm, () if arm.plugins else siblings, (), None), others, plugins, finder),
            arm,
        )
        for arm in versions
    ]


def _reject_name_clashes(arm: Arm, before: Arm) -> Arm:
    """Raise if an addition clashes by name. A repository's own duplicates never share a trial."""

    def places(arm: Arm) -> list[tuple[str, Path]]:
        plugins = [(f"{plugin.name}:", plugin.path) for plugin in arm.plugins]
        return [*((skill.folder, skill.path) for skill in arm.skills), *plugins]

    now, earlier = (Counter(name for name, _ in places(it)) for it in (arm, before))
    if duplicates := [str(path) for name, path in places(arm) if now[name] > max(earlier[name], 1)]:
        raise UsageError(
            f"{' and '.join(duplicates)} would be installed under one name.",
            fix="Leave one out, or compare the two with --against.",
        )
    return arm


def _described(arm: Arm, description: str) -> Arm:
    if not arm.subject:
        raise UsageError(
            "--description needs exactly one skill under test.",
            fix="Name that skill, and pass the others with --alongside.",
        )
    (skill,) = arm.find(arm.subject)
    text = with_description(skill.read(), description).decode(errors="replace")
    return _swapped(arm, skill, skill.replace(description=description, text=text))


def _swapped(arm: Arm, old: Skill, new: Skill) -> Arm:
    def swap(skills: tuple[Skill, ...]) -> tuple[Skill, ...]:
        return tuple(new if skill is old else skill for skill in skills)

    plugins = tuple(plugin.replace(skills=swap(plugin.skills)) for plugin in arm.plugins)
    return arm.replace(skills=swap(arm.skills), plugins=plugins)
