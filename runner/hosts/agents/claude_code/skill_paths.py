"""Where a trial's skills lie in its sandbox, and the other paths by which they can be reached."""

import re
from pathlib import Path

from runner.catalog.identity import SkillId
from runner.catalog.skill import Skill
from runner.hosts.sandboxed.skill_names import PlacedSkill, SkillResolver
from runner.hosts.sandboxed.staging.installer import InstalledSkill, plugin_dir
from runner.hosts.sandboxed.staging.stager import StagedFiles, prompt_for
from runner.sandbox.base import File, Sandbox
from runner.suite.model import Case, Kind
from runner.text import short_path
from runner.trial import Arm, Trial

SKILLS = ".claude/skills"
_UNSAFE_IN_A_PLUGIN = re.compile(r"[^A-Za-z0-9_-]")

_IN_HOME = rf"(?:~|HOME\}}?\"?)/{re.escape(SKILLS)}/"


def place_skills(staged: StagedFiles, case: Case, sandbox: Sandbox) -> list[PlacedSkill]:
    """Link each skill where its own text, or the case's, expects to find it."""
    placed, in_home, in_workspace = [], [], []
    case_text = case.model_dump_json() if any(it.skill.plugin for it in staged.skills) else ""
    for installed in staged.skills:
        skill, text = installed.skill, installed.text.decode(errors="replace")
        in_plugin = f"{sandbox.private}/{installed.folder}"
        paths = [in_plugin] if skill.plugin else list(sandbox.skill_paths(installed.folder))
        usual, path = f"{SKILLS}/{skill.folder}", paths[0]
        if case.kind is not Kind.TRIGGER and path != f"{sandbox.home}/{usual}":
            is_personal = not skill.plugin and _is_personal(installed, text)
            in_home += [File.link(usual, path)] if is_personal else _parts(installed, usual, path)
            paths.append(f"{sandbox.home}/{usual}")
            if skill.plugin and f"{usual}/" in case_text + text:
                in_workspace += _parts(installed, usual, path)
        paths += [f"{sandbox.private}/{target}" for target in installed.link_targets]
        names, files = listed_names(skill), installed.files
        placed.append(PlacedSkill(skill.id, skill.folder, names, tuple(paths), files, text.strip()))
    sandbox.write(sandbox.home, in_home)
    sandbox.write(sandbox.workspace, in_workspace)
    return placed


def skill_names(
    placed: list[PlacedSkill], config_paths: list[str], workspace: str
) -> SkillResolver:
    """Build a resolver for the placed skills and any others in the workspace's `.claude`."""
    ours = {skill.folder for skill in placed if not skill.id.plugin}
    found = (re.fullmatch(rf"{re.escape(SKILLS)}/([^/]+)/SKILL\.md", it) for it in config_paths)
    others = [_given(file[1], workspace) for file in found if file and file[1] not in ours]
    return SkillResolver([*placed, *others])


def _given(name: str, workspace: str) -> PlacedSkill:
    path = f"{workspace}/{SKILLS}/{name}"
    return PlacedSkill(SkillId(name), name, (name,), (path,), ["SKILL.md"], installed=False)


def prompts_of(trial: Trial) -> list[str]:
    """Return the prompts, with `/name` qualified where its skill was installed with its plugin."""
    implied = {plugin.name for plugin in trial.arm.plugins if plugin.implied}

    def in_full(command: re.Match[str]) -> str:
        found = [] if ":" in command[1] else trial.arm.find(command[1])
        if len(found) != 1 or found[0].plugin not in implied or found[0] not in trial.subjects:
            return command[0]
        (skill,) = found
        return f"/{skill.id if skill.frontmatter.get('name') else listed_names(skill)[0]}"

    turns = (prompt_for(trial.case), *trial.case.followups)
    return [re.sub(r"\A/([^\s/]+)(?=\s|\Z)", in_full, turn) for turn in turns]


def with_own_paths(message: str, arm: Arm, sandbox: Sandbox) -> str:
    """Replace the sandbox's paths in a message by the ones that the user knows."""
    for plugin in arm.plugins:
        folder = f"{sandbox.private}/{plugin_dir(plugin)}/"
        message = message.replace(folder, f"{short_path(plugin.path)}/")
    return message.replace(f"{sandbox.workspace}/", "").replace(f"{sandbox.home}/", "~/")


def _is_personal(installed: InstalledSkill, text: str) -> bool:
    in_home = installed.skill.path.is_relative_to(Path.home().resolve() / SKILLS)
    return in_home or re.search(_IN_HOME, text) is not None


def _parts(installed: InstalledSkill, folder: str, target: str) -> list[File]:
    """Links to all but SKILL.md, with which Claude Code would load the skill from there."""
    names = sorted({name.partition("/")[0] for name in installed.files} - {"SKILL.md"})
    return [File.link(f"{folder}/{name}", f"{target}/{name}") for name in names]


def listed_names(skill: Skill) -> tuple[str, ...]:
    """The names under which Claude Code may list the skill, the likeliest first."""
    if not skill.plugin:
        return (skill.folder,)
    # A skill whose own folder the manifest lists goes by its `name`.
    declared = str(skill.frontmatter.get("name") or skill.name).removeprefix(f"{skill.plugin}:")
    return tuple(f"{skill.plugin}:{_safe(name)}" for name in (skill.folder, declared))


def _safe(name: str) -> str:
    # A dash for each UTF-16 unit, as JavaScript counts them.
    return _UNSAFE_IN_A_PLUGIN.sub(lambda found: "-" * (1 + (ord(found[0]) > 0xFFFF)), name)
