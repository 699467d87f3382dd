"""Stands in for Claude Desktop. It reacts to keys and links, and Claude Code does its work."""

import json
import os
import subprocess
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from tests.hosts.desktop.page import Node, answer_message, group, icon, prompt_message, text
from tests.support import write

SIGNING_KEY = "the-key-that-signs-the-audit-log"
PRIVATE = "a private matter of the user's"
_EARLIER = [prompt_message("An earlier question"), answer_message(PRIVATE)]


class App:
    name = "Claude"

    def __init__(self, claude, root):
        self.claude = claude
        self.folder = root / str(uuid.uuid4()) / str(uuid.uuid4())
        self.skills = {}
        """The text of each installed skill, by name."""
        self.servers = {}
        """The MCP servers that are connected, as Claude Code's config has them."""
        self.surface = "code"
        self.composer = ""
        """The text of the message box, which has the focus."""
        self.has_tab_shortcuts = False
        """Since July 2026, Cmd+1 and Cmd+2 open a recent conversation of the same tab."""
        self.link_lag = 0
        """How often the box is looked at before a link has taken effect."""
        self.pause_s = 0
        """How long a Chat answer stalls when half of it has come."""
        self.sent = []
        self.sessions = []
        self.short_folders = self.in_the_cloud = self.shows_page = False
        self.sessions_a_prompt = 1
        self.write_line = append
        """How a line gets into the audit log."""
        self._conversation = _EARLIER
        self._link = self._attachment = None
        self._selected = self._busy = False
        self._pool = ThreadPoolExecutor()
        self._work, self._processes = [], []

    def press(self, key, clipboard):
        match key:
            case "Cmd+1" | "Cmd+2" if self.has_tab_shortcuts:
                self.surface = "chat" if key == "Cmd+1" else "cowork"
            case "Cmd+1" | "Cmd+2":
                self._conversation = _EARLIER
            case "Cmd+N":
                self.composer, self._conversation = "", []
            case "Cmd+V" if len(clipboard) > 4000:
                self._attachment = clipboard
            case "Cmd+V":
                self.composer = clipboard if self._selected else self.composer + clipboard
            case "Return" if self.composer or self._attachment:
                prompt = "\n\n".join(filter(None, (self._attachment, self.composer)))
                self.composer, self._attachment = "", None
                self.sent.append((self.surface, prompt))
                self._send(prompt)
        self._selected = key == "Cmd+A"

    def follow_link(self, page, prompt):
        self._link = {"cowork": "cowork", "claude.ai": "chat"}[page], prompt[:14_000]
        self._catch_up()

    def _catch_up(self):
        if self._link and self.link_lag <= 0:
            (self.surface, self.composer), self._link, self._conversation = self._link, None, []

    def focused_text(self):
        self.link_lag -= 1
        self._catch_up()
        return self.composer.replace("\n\n", "\n")  # The app leaves out empty paragraphs.

    def window(self):
        sidebar = group(Node("button", "New chat"), icon("Hide sidebar"), text(PRIVATE))
        box = group(
            *([group(text(self._attachment[:300]), text("pasted"))] if self._attachment else []),
            Node("text area", children=[group(text(self.composer or "Write a message…"))]),
            Node("pop up button", "Sonnet", [text("Sonnet")]),
            icon("Stop response" if self._busy else "Send message"),
        )
        footer = group(text("Claude is AI and can make mistakes."))
        return [sidebar, group(group(*self._conversation), box, footer)] if self.shows_page else []

    def _send(self, prompt):
        if self.surface == "chat":
            self._conversation, self._busy = [prompt_message(prompt)], True
            self._work.append(self._pool.submit(self._chat, prompt))
        elif self.surface == "cowork" and not self.in_the_cloud:
            for folder in [self._new_session(prompt) for _ in range(self.sessions_a_prompt)]:
                self._work.append(self._pool.submit(self._cowork, folder, prompt))

    def run_by_hand(self, prompt):
        self._cowork(folder := self._new_session(prompt), prompt)
        return folder

    def _new_session(self, prompt):
        name = f"local_{uuid.uuid4()}"
        folder = self.folder / (name[6:14] if self.short_folders else name)
        skills = {f".claude/skills/{skill}/SKILL.md": md for skill, md in self.skills.items()}
        write(folder, {".audit-key": SIGNING_KEY, "uploads/upload.txt": PRIVATE, **skills})
        (folder / "outputs").mkdir()
        record = {
            "sessionId": name,
            "cliSessionId": name[6:],
            "processName": "quiet-amber-otter",
            "cwd": str(folder / "outputs"),
            "createdAt": int(time.time() * 1000),
            "lastActivityAt": int(time.time() * 1000),
            "initialMessage": prompt,
            "systemPrompt": PRIVATE,
        }
        write(self.folder, {f"{name}.json": record})
        self.sessions.append(folder)
        return folder

    def _cowork(self, folder, prompt):
        (record,) = self.folder.glob(f"local_{folder.name.removeprefix('local_')}*.json")
        flags = f"--session-id={record.stem[6:]}", "--replay-user-messages"
        for event in self._events(folder / "outputs", folder / ".claude", prompt, *flags):
            stamped = event | {"_audit_timestamp": datetime.now(UTC).isoformat()}
            self.write_line(folder / "audit.jsonl", json.dumps(stamped).encode() + b"\n")

    def _chat(self, prompt):
        scratch = write(self.folder.parents[2] / f"chat-{uuid.uuid4()}", {"empty": ""})
        events = self._events(scratch, scratch, prompt, "--no-session-persistence")
        (result,) = (event for event in events if event["type"] == "result")
        answer = result["result"]
        self._conversation = [prompt_message(prompt), answer_message(answer[: len(answer) // 2])]
        time.sleep(self.pause_s)
        self._conversation = [prompt_message(prompt), answer_message(answer)]
        self._busy = False

    def _events(self, cwd, config, prompt, *flags):
        """The prompt as the app sends it, and then Claude Code's stream."""
        message = {"role": "user", "content": prompt}
        yield (sent := {"type": "user", "uuid": str(uuid.uuid4()), "message": message})
        command = [self.claude, "--print", "--verbose", "--strict-mcp-config", *flags]
        command += ["--input-format=stream-json", "--output-format=stream-json"]
        command += ["--permission-mode=dontAsk", "--allowedTools=Bash,Write,Read,Skill,Agent"]
        if self.servers:
            command[-1] += "".join(f",mcp__{name}" for name in self.servers)
            command.append(f"--mcp-config={json.dumps({'mcpServers': self.servers})}")
        env = os.environ | {"CLAUDE_CONFIG_DIR": str(config), "CLAUDE_CODE_MAX_RETRIES": "0"}
        pipe = subprocess.PIPE
        with subprocess.Popen(command, cwd=cwd, env=env, stdin=pipe, stdout=pipe) as process:
            self._processes.append(process)
            process.stdin.write(json.dumps(sent).encode() + b"\n")
            process.stdin.close()
            yield from (json.loads(line) for line in process.stdout if line.endswith(b"\n"))

    def quit(self):
        while not all(work.done() for work in self._work):
            for process in self._processes:
                process.kill()
            time.sleep(0.02)
        self._pool.shutdown()


def append(path, data):
    with path.open("ab") as file:
        file.write(data)
