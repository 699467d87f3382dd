"""Stands in for Claude Desktop. It reacts to keys, and the real Claude Code does its work."""

import json
import os
import subprocess
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from tests.support import write

SIGNING_KEY = "the-key-that-signs-the-audit-log"
PRIVATE = "a private matter of the user's"


class App:
    name = "Claude"

    def __init__(self, claude, root):
        self.claude = claude
        self.folder = root / str(uuid.uuid4()) / str(uuid.uuid4())
        self.skills = {}
        """The text of each installed skill, by name."""
        self.surface = "code"
        self.composer = None
        """None until a new conversation gives it the focus."""
        self.sent = []
        self.sessions = []
        self.short_folders = self.in_the_cloud = self.shows_page = False
        self.sessions_a_prompt = 1
        self.write_line = append
        """How a line gets into the audit log."""
        self._conversation = [("static text", f"Claude responded: {PRIVATE}")]
        self._pool = ThreadPoolExecutor()
        self._work, self._processes = [], []

    def press(self, key, clipboard):
        match key:
            case "Cmd+1" | "Cmd+2":
                self.surface = "chat" if key == "Cmd+1" else "cowork"
            case "Cmd+N":
                self.composer, self._conversation = "", []
            case "Cmd+V" if self.composer is not None:
                self.composer += clipboard
            case "Return" if self.composer:
                prompt, self.composer = self.composer, None
                self.sent.append((self.surface, prompt))
                self._send(prompt)

    def follow_link(self, page, prompt):
        self.surface = {"cowork": "cowork", "claude.ai": "chat"}[page]
        self.composer, self._conversation = prompt[:14_000], []

    def window(self):
        sidebar = [("button", "New chat"), ("static text", PRIVATE)]
        footer = [("static text", "Claude is AI and can make mistakes.")]
        return [*sidebar, *self._conversation, *footer] if self.shows_page else []

    def _send(self, prompt):
        if self.surface == "chat":
            self._conversation = [("static text", prompt), ("button", "Stop response")]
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
        skills = {f".claude/skills/{skill}/SKILL.md": text for skill, text in self.skills.items()}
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
        paragraphs = result["result"].split("\n\n")
        heading = f"Claude responded: {paragraphs[0].partition('. ')[0]}"
        self._conversation = [("static text", text) for text in (prompt, heading, *paragraphs)]

    def _events(self, cwd, config, prompt, *flags):
        """The prompt as the app sends it, and then Claude Code's stream."""
        message = {"role": "user", "content": prompt}
        yield (sent := {"type": "user", "uuid": str(uuid.uuid4()), "message": message})
        command = [self.claude, "--print", "--verbose", "--strict-mcp-config", *flags]
        command += ["--input-format=stream-json", "--output-format=stream-json"]
        command += ["--permission-mode=dontAsk", "--allowedTools=Bash,Write,Read,Skill,Agent"]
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
