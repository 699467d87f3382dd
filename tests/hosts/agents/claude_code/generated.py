"""Seeded skills and plugins, as varied as people's own, for the differential test."""

import os
import random
import re
from dataclasses import dataclass, field
from pathlib import Path

from runner.scripted.script import Reply, call, text_of
from tests.support import write

FOLDERS = ["notes", "notes", "Notes_2", "two words", "a.b", "résumé", "simplify", "debug", "123"]
EXTRA_KEYS = [
    "when_to_use: When asked.\n",
    "allowed-tools: Read, Bash(ls:*)\n",
    "user-invocable: false\n",
    "argument-hint: [a] [b]\n",
    "metadata:\n  hooks: none\n",
    "disable-model-invocation: true\n",
    "context: fork\n",
    "hooks:\n  Stop:\n    - hooks:\n        - {type: command, command: 'true'}\n",
]
DESCRIPTIONS = ["{} does it.", "{}: unquoted colon", '"{} \\"quoted\\""', ">-\n  {} folded\n  on"]
SERVER = """\
import json, sys
for ask in map(json.loads, sys.stdin):
    result = {
        "initialize": {"protocolVersion": "2024-11-05", "capabilities": {"tools": {}},
                       "serverInfo": {"name": "s", "version": "1"}, "instructions": "Use it."},
        "tools/list": {"tools": [{"name": "temp", "description": " ".join(sys.argv[1:]),
                                  "inputSchema": {"type": "object"}}]},
    }.get(ask["method"])
    answer = {"result": result} if result else {"error": {"code": -32601, "message": "no"}}
    if "id" in ask:
        print(json.dumps({"jsonrpc": "2.0", "id": ask["id"], **answer}), flush=True)
"""


@dataclass
class Generated:
    """A repository. Each skill's description has `MARK<n>`, and its body `BODY<n>`."""

    root: Path
    random: random.Random
    skills: list[Path] = field(default_factory=list)
    """The first is under test."""
    plugins: list[Path] = field(default_factory=list)
    lone_skills: list[Path] = field(default_factory=list)
    alongside: list[Path] = field(default_factory=list)

    def sometimes(self, share=0.35):
        return self.random.random() < share

    def add_skill(self, folder, plugin=None, name=None):
        number, pick = len(self.skills), self.random.choice
        names = [folder.name, folder.name, None, f"named-{number}", "A Title", "loop"]
        name = name or pick([*names, *([f"{plugin}:prefixed"] if plugin else [])])
        head = f"name: {name}\n" if name else ""
        if described := not self.sometimes(0.1):
            head += f"description: {pick(DESCRIPTIONS).format(f'MARK{number}')}\n"
        head += "".join(key for key in EXTRA_KEYS if self.sometimes(0.08))
        body = f"BODY{number} is in ${{CLAUDE_SKILL_DIR}} of ${{CLAUDE_PLUGIN_ROOT}}.\n"
        body = body if plugin else body.replace("${CLAUDE_PLUGIN_ROOT}", "no plugin")
        body += 'Found: !`cat "${CLAUDE_SKILL_DIR}/scripts/tool.txt"`\n' * self.sometimes()
        text = f"---\n{head}---\n{'' if described else f'# MARK{number}'}\n{body}"
        text = text.replace("\n", "\r\n") if self.sometimes(0.1) else text
        real = self.root / "kept" / str(number) / folder.name if self.sometimes(0.2) else folder
        write(real, {"SKILL.md": "\ufeff" * self.sometimes(0.1) + text})
        scripts = self.root / f"shared-{number}" if self.sometimes() else real / "scripts"
        write(scripts, {"tool.txt": f"TOOL{number}"})
        for link, target in ((real / "scripts", scripts), (folder, real)):
            if link != target:
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(os.path.relpath(target, link.parent))
        self.skills.append(folder)

    def add_plugin(self, root, folders):
        pick = self.random.choice
        has_manifest = not self.sometimes(0.2)
        name = (
            pick([root.name, f"{root.name}.kit", f"My_{root.name}"]) if has_manifest else root.name
        )
        manifest = {"name": name, "version": "1.0.0"}
        home = pick(["skills", "skills", "more"]) if has_manifest else "skills"
        for folder in folders:
            self.add_skill(root / home / folder, name)
        if home != "skills":
            manifest["skills"] = pick(["./more", [f"./more/{folder}" for folder in folders]])
        files = {}
        if self.sometimes():
            files["commands/feed.md"] = "---\ndescription: Feeds.\nallowed-tools: Bash\n---\nFeed."
        if self.sometimes():
            files["agents/vet.md"] = "---\nname: vet\ndescription: Treats.\n---\nTreat."
        if self.sometimes():
            self._add_hooks(files, manifest if has_manifest else None, f"{home}/{folders[0]}")
        if self.sometimes():
            self._add_server(files, manifest if has_manifest else None)
        if has_manifest:
            files[".claude-plugin/plugin.json"] = manifest
        self.plugins.append(write(root, files))

    def _add_hooks(self, files, manifest, skill):
        event = self.random.choice(["SessionStart", "SessionStart", "UserPromptSubmit"])
        show = f'grep -h -o "is in .*" "${{CLAUDE_PLUGIN_ROOT}}/{skill}/SKILL.md"'
        command = self.random.choice(["echo Look for a skill.", show])
        hooks = {event: [{"hooks": [{"type": "command", "command": command}]}]}
        self._declare(files, manifest, "hooks", hooks, "hooks/hooks.json")

    def _add_server(self, files, manifest):
        folder = self.random.choice(["src", "dist"])
        files[f"{folder}/server.py"] = SERVER
        args = [f"${{CLAUDE_PLUGIN_ROOT}}/{folder}/server.py", "${UNSET_NAME:-fallback}"]
        if manifest and self.sometimes():
            unit = {"type": "string", "title": "Unit", "description": "Unit", "default": "kelvin"}
            manifest["userConfig"] = {"unit": unit}
            args.append("${user_config.unit}")
        servers = {"tank": {"command": "python3", "args": args}}
        self._declare(files, manifest, "mcpServers", servers, ".mcp.json")

    def _declare(self, files, manifest, key, value, usual):
        way = self.random.choice(["usual", "inline", "path"]) if manifest else "usual"
        if way == "usual":
            files[usual] = {key: value}
        elif way == "inline":
            manifest[key] = value
        else:
            manifest[key], files[f"config/{key}.json"] = f"./config/{key}.json", {key: value}


def generate(root, seed):
    made = Generated(write(root, {".gitignore": "dist/\n"}), random.Random(seed))
    folders = list(dict.fromkeys(made.random.sample(FOLDERS, made.random.randint(1, 3))))
    if made.sometimes(0.7):
        made.add_plugin(root / "plugins/aqua", folders)
    else:
        made.add_skill(root / "skills" / folders[0])
        made.lone_skills.append(made.skills[0])
    if made.sometimes():  # A namesake.
        made.add_plugin(root / "plugins/rival", folders[:1])
        made.alongside.append(made.plugins[-1])
    elif made.plugins and made.sometimes():
        made.add_skill(root / "others" / folders[0])
        made.lone_skills.append(made.skills[-1])
        made.alongside.append(made.skills[-1])
    return made


def chooser(made):
    """A model that calls one of the generated skills, by one of the names that it is shown."""
    number = made.random.choice([0, 0, made.random.randrange(len(made.skills))])
    form = made.random.choice(["listed", "listed", "alias", "bare"])

    def script(request):
        if request.step or "BODY" in request.prompt:
            return Reply("done")
        shown = "\n".join(text_of(message["content"]) for message in request.body["messages"])
        entry = re.search(rf"^- (.+?)(?: \((.+?)\))?: \W*MARK{number}", shown, re.M)
        if not entry:
            return Reply("done")
        name = entry[1] if form == "listed" else entry[2] or entry[1]
        return call("Skill", skill=name.rpartition(":")[2] if form == "bare" else name)

    return script
