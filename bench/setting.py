"""What every measure runs in: a temp home, a scrubbed environment and the scripted model."""

import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import PIPE, Popen
from tempfile import mkdtemp
from typing import Any

import orjson

from runner.hosts.agents.claude_code.installation import pinned_claude
from runner.scripted.cache import PromptCache
from runner.scripted.script import Reply, Request, Script
from runner.scripted.server import ScriptedModel

SECRET = "sk-ant-api03-dummy-key-for-the-benchmark"
EVALRUN = str(Path(sys.executable).with_name("evalrun"))
SKILL = "---\nname: notes\ndescription: Writes release notes.\n---\nWrite the notes.\n"


@dataclass(frozen=True)
class Timed:
    seconds: float
    exit_code: int
    output: bytes
    pid: int

    @property
    def results(self) -> Any:
        return orjson.loads(self.output)


@dataclass
class BenchEnvironment:
    """Creates files and times commands in a temp folder, with a scrubbed environment."""

    folder: Path
    env: dict[str, str]
    requests: int = 0
    """How many requests the scripted model has received."""

    @property
    def claude(self) -> str:
        return str(pinned_claude() or sys.exit("This needs the pinned Claude Code."))

    def write(self, files: Mapping[str, Any]) -> Path:
        """Write the files into a new folder and return it. What is not text is written as JSON."""
        root = Path(mkdtemp(dir=self.folder))
        for name, content in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            data = content.encode() if isinstance(content, str) else orjson.dumps(content)
            (root / name).write_bytes(data)
        return root

    def time(self, argv: Sequence[object], *, stdin: bytes = b"", **env: str) -> Timed:
        words, work, began = list(map(str, argv)), self.write({}), time.monotonic()
        process = Popen(words, stdin=PIPE, stdout=PIPE, stderr=PIPE, cwd=work, env=self.env | env)
        output, stderr = process.communicate(stdin)
        if not output:
            sys.exit(f"{argv[0]} exited with {process.returncode}:\n{stderr.decode()}")
        return Timed(time.monotonic() - began, process.returncode, output, process.pid)

    def evalrun(self, *arguments: object) -> Timed:
        """Time an evalrun command. Exits if it fails, since its time would then mean nothing."""
        timed = self.time([EVALRUN, *arguments, "--json"])
        if timed.exit_code:
            sys.exit(f"evalrun exited with {timed.exit_code}:\n{timed.output.decode()[:4000]}")
        return timed


@contextmanager
def setting(
    folder: Path, script: Script, cache: PromptCache | None = None
) -> Iterator[BenchEnvironment]:
    def counting(request: Request) -> Reply:
        asked.append(None)
        bench.requests = len(asked)
        return script(request)

    asked: list[None] = []
    with ScriptedModel(counting, keep_requests=False, cache=cache) as model:
        env = {name: v for name, v in os.environ.items() if name.startswith(("PATH", "DOCKER_"))}
        env.setdefault("DOCKER_CONFIG", str(Path.home() / ".docker"))
        env |= {
            "HOME": mkdtemp(dir=folder),
            "ANTHROPIC_API_KEY": SECRET,
            "ANTHROPIC_BASE_URL": model.url,
            "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
            "PYTHON_KEYRING_BACKEND": "keyring.backends.null.Keyring",
        }
        bench = BenchEnvironment(folder, env)
        yield bench


@dataclass(frozen=True)
class Row:
    """One line of the table."""

    measure: str
    figures: str
    value: float
    target: float
    """The most that the value should be."""
