"""Runs one trial with `codex exec`: a process for each of the user's turns."""

import re
import shlex
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from runner.errors import FailureKind, TrialError, UnavailableError
from runner.hosts.agents.codex import command, listing
from runner.hosts.agents.codex.stream import ItemReader
from runner.hosts.agents.codex.usage import SessionRecord, read_session
from runner.hosts.lenient_json import Json, mapping, parse_line, text
from runner.hosts.sandboxed.agent import AgentContext, TrialSandbox
from runner.hosts.sandboxed.callbacks import serve_lines
from runner.hosts.sandboxed.responder import BUDGET_USED_UP
from runner.hosts.sandboxed.staging.stager import prompt_for
from runner.hosts.sandboxed.trace_builder import TraceBuilder
from runner.hosts.sandboxed.turns import CARRY_ON, TurnTaking, invoked_skill, stop
from runner.sandbox.base import File, Process
from runner.suite.model import Kind
from runner.trace import Loaded, Trace, Usage
from runner.trial import Trial

_FLAGS = ("--json", "--skip-git-repo-check", "--dangerously-bypass-approvals-and-sandbox")
_DENIAL = {"permissionDecision": "deny", "permissionDecisionReason": CARRY_ON}
_HOLD_S = 30


class CodexDriver:
    def __init__(self, context: AgentContext) -> None:
        self._context = context
        self._audited: dict[object, tuple[str, ...]] = {}
        if context.is_local and any(listing.SYSTEM_CONFIG.glob("*")):
            raise UnavailableError(
                f"Codex would read {listing.SYSTEM_CONFIG}, which a local trial cannot hide.",
                fix="Use `evalrun docker`.",
            )

    def preflight(self, *, sealed: bool) -> dict[str, str]:
        run, effort = self._context.run, self._context.options.effort
        models = (arm.model or case.model for arm in run.arms for case in run.suite.cases)
        names = dict.fromkeys(model or "Codex's default" for model in models)
        return {"model": " and ".join(names)} | ({"effort": effort} if effort else {})

    def runs_code_at_start(self, trial: Trial) -> bool:
        return False

    def session(self, box: TrialSandbox) -> "CodexSession":
        return CodexSession(self._context, box, self._audited)


class CodexSession:
    def __init__(
        self, context: AgentContext, box: TrialSandbox, audited: dict[object, tuple[str, ...]]
    ) -> None:
        """`audited` holds the skills that were listed for each case and arm of the run."""
        self._context, self._box, self._audited = context, box, audited
        self._codex = box.sandbox.program(context.executable)
        self._builder = TraceBuilder(box)
        self._is_query = box.trial.case.kind is Kind.TRIGGER
        self._ended = threading.Event()
        self._thread_id: str | None = None
        self._turn = 0
        # With no refresh token a refresh can only fail. It must not leave the sandbox either.
        self.env = box.route.env | {"CODEX_REFRESH_TOKEN_URL_OVERRIDE": f"{box.route.url}/refresh"}

    def shell_command(self) -> str:
        sandbox = self._box.sandbox
        command.write_config(self._context, self._box)
        sandbox.write(sandbox.private, [File("prompt", prompt_for(self._box.trial.case).encode())])
        argv = shlex.join([self._codex, "exec", *_FLAGS])
        return f'exec {argv} "$@" - <{shlex.quote(f"{sandbox.private}/prompt")}'

    def start(self) -> None:
        command.write_config(self._context, self._box)
        if self._is_query:
            port = serve_lines(self._box.sandbox, self._before_tool)
            command.write_hook(self._box, port)
        self._process = self._launch()

    def _launch(self) -> Process:
        flags = [*_FLAGS, *(["--dangerously-bypass-hook-trust"] if self._is_query else [])]
        words = ["resume", *flags, self._thread_id] if self._thread_id else flags
        return self._box.sandbox.start([self._codex, "exec", *words, "-"], self.env)

    def converse(self, transcript: BinaryIO, on_reply: Callable[[], None]) -> Trace:
        skills = self._listed_skills()
        self._turns = TurnTaking(
            self._box, self._builder, transcript, self._context.run.redactor, on_reply
        )
        try:
            failure = self._turns.run(self._take_turn, self._trace)
        finally:
            self._ended.set()
        trace = self._trace()
        loaded = (trace.loaded or Loaded()).replace(skills=skills)
        return trace.replace(failure=failure, loaded=loaded)

    def _listed_skills(self) -> tuple[str, ...]:
        """Check what Codex loads before anything is spent, once for trials that are alike."""
        box, case = self._box, self._box.trial.case
        is_plain = not (case.files or case.overlays or case.setup or case.container)
        installed = tuple((it.folder, it.text) for it in box.staged.skills)
        key = (box.trial.subject, installed, None if is_plain else case.id)
        if key not in self._audited:
            argv = [self._codex, "debug", "prompt-input"]
            listed = listing.ask_listing(box, argv, self.env)
            listing.audit(box, listed, self._context.run.warn)
            self._audited[key] = tuple(skill.name for skill in listed)
        return self._audited[key]

    def _take_turn(self, prompt: str) -> None:
        if found := invoked_skill(prompt, self._builder):
            prompt = f"${found[0].listed_as[0]}{found[1]}"
        # `$name` puts the skill before the model, with no event at all.
        named = set(re.findall(r"\$([\w:-]*\w)", prompt))
        self._builder.add_prompt(
            prompt, [it for it in self._builder.skills.skills if named & {*it.listed_as}]
        )
        self._turn += 1
        items, error, completed = ItemReader(self._builder, self._turn), "", False
        with self._launch() if self._turn > 1 else self._process as process:
            process.write(prompt.encode(errors="replace"))
            process.close_input()
            while event := self._turns.next_event(process):
                kind = text(event.get("type"))
                self._thread_id = text(event.get("thread_id")) or self._thread_id
                if kind in ("item.started", "item.completed"):
                    items.add(mapping(event.get("item")), completed=kind == "item.completed")
                if kind == "item.completed":
                    self._keep_to_budget()
                completed |= kind == "turn.completed"
                error = text(mapping(event.get("error")).get("message")) or error
        if not completed:
            raise self._turns.crashed("Codex", process, error)

    def _keep_to_budget(self) -> None:
        budget = self._box.trial.budget_usd
        if budget is not None and (self._record().cost_usd or 0) > budget:
            raise stop(FailureKind.COST_LIMIT, BUDGET_USED_UP)

    def _before_tool(self, line: bytes) -> Json:
        """Decide a trigger query's tool call. Codex reports none that a hook stops, so we do."""
        call = parse_line(line) or {}
        tool, params = text(call.get("tool_name")), mapping(call.get("tool_input"))
        if self._builder.may_run(tool, params) and not self._builder.would_decide(tool, params):
            return {}
        call_id = text(call.get("tool_use_id"))
        self._builder.add_call(call_id, tool, params)
        if self._builder.is_decided:
            self._ended.wait(_HOLD_S)  # Codex waits for the hook, and so makes no further request.
        else:
            self._builder.add_result(call_id, CARRY_ON, failed=True)
        return {"hookSpecificOutput": {"hookEventName": "PreToolUse", **_DENIAL}}

    def _record(self) -> SessionRecord:
        with suppress(TrialError):  # A lost sandbox is reported by the turn.
            return read_session(self._box.sandbox)
        return SessionRecord(None, None, [])

    def _trace(self) -> Trace:
        record = self._record()
        return self._builder.trace().replace(
            usage=sum(record.requests, Usage()) if record.requests else None,
            cost_usd=record.cost_usd,
            turns=len(record.requests),
            model=record.model,
            session_id=self._thread_id,
            loaded=Loaded(version=record.version),
        )
