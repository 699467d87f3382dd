"""Anthropic's and OpenAI's APIs on loopback, answered from a script."""

import itertools
import socketserver
import sys
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler
from typing import Any, Self

import orjson

from runner.scripted import rules
from runner.scripted.cache import PromptCache
from runner.scripted.openai_apis import OPENAI_APIS, OpenAiRoute
from runner.scripted.rules import Json
from runner.scripted.script import Reply, Request, Script

_ERROR_TYPES = {
    400: "invalid_request_error",
    401: "authentication_error",
    403: "permission_error",
    404: "not_found_error",
    429: "rate_limit_error",
    529: "overloaded_error",
}
_serial = itertools.count(1)


class ScriptedModel(socketserver.ThreadingTCPServer):
    """A fake model API that serves during a `with` block and records its requests."""

    daemon_threads = True
    request_queue_size = 256

    def __init__(
        self, script: Script, *, keep_requests: bool = True, cache: PromptCache | None = None
    ) -> None:
        """Without a `cache`, every request counts as 100 input tokens."""
        super().__init__(("127.0.0.1", 0), _ApiHandler)
        self.script = script
        self.cache = cache
        self.requests: list[Request] = []
        self.keep_requests = keep_requests
        self.closing = threading.Event()

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_address[1]}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        # Clients are killed mid-request on purpose; report only a script's own errors.
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _ApiHandler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: ScriptedModel

    def log_message(self, *_: Any) -> None:
        pass

    def do_GET(self) -> None:
        self._send_error(Reply("no such route", status=404))

    def do_POST(self) -> None:
        raw = self.rfile.read(length := int(self.headers.get("content-length", 0)))
        if len(raw) < length:
            raise ConnectionResetError
        match route := self.path.partition("?")[0]:
            case "/v1/messages":
                body = orjson.loads(raw)
                self._answer(body, raw, rules.messages_faults(body))
            case _ if api := OPENAI_APIS.get(route):
                body = api.translate_request(sent := orjson.loads(raw))
                faults = itertools.chain(api.faults(sent), rules.openai_faults(body))
                self._answer(body, raw, faults, api)
            case "/v1/messages/count_tokens":
                self._send(Reply(), orjson.dumps({"input_tokens": len(raw) // 4}))
            case _:
                self._send_error(Reply("no such route", status=404))

    def _answer(
        self, body: Json, raw: bytes, faults: Iterator[str], api: OpenAiRoute | None = None
    ) -> None:
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.path, headers, body, raw)
        if self.server.keep_requests:
            self.server.requests.append(request)
        fault = next(faults, None)
        reply = Reply(fault, status=400) if fault else self.server.script(request)
        cache = self.server.cache
        use = cache.look_up(body) if cache else None
        self.server.closing.wait(reply.delay)
        message = _message(request, reply)
        if cache and use and reply.status == 200:
            cache.store(use)
            message["usage"] |= use.usage
        if reply.status != 200:
            self._send_error(reply)
        elif api and orjson.loads(raw).get("stream"):
            events = api.stream(api.translate_reply(message))
            data = b"".join(b"data: %s\n\n" % orjson.dumps(event) for event in events)
            self._send(reply, data + b"data: [DONE]\n\n", "text/event-stream")
        elif api:
            self._send(reply, orjson.dumps(api.translate_reply(message)))
        elif request.body.get("stream"):
            self._send(reply, b"".join(_events(message)), "text/event-stream")
        else:
            self._send(reply, orjson.dumps(message))

    def _send_error(self, reply: Reply) -> None:
        kind = _ERROR_TYPES.get(reply.status, "api_error")
        details = {"details": {"error_code": reply.error_code}} if reply.error_code else {}
        error = {"type": kind, "message": reply.text, **details}
        self._send(reply, orjson.dumps({"type": "error", "error": error}))

    def _send(self, reply: Reply, body: bytes, content_type: str = "application/json") -> None:
        self.send_response(reply.status)
        self.send_header("content-type", content_type)
        self.send_header("content-length", str(len(body)))
        for name, value in reply.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if reply.cut else body)
        self.close_connection |= reply.cut


def _message(request: Request, reply: Reply) -> Json:
    content: list[Json] = [{"type": "text", "text": reply.text}] if reply.text else []
    content += [
        {"type": "tool_use", "id": f"toolu_{next(_serial):08}", "name": c.name, "input": c.input}
        for c in reply.calls
    ]
    message = {
        "id": f"msg_{next(_serial):08}",
        "type": "message",
        "role": "assistant",
        "model": request.body.get("model"),
        "content": content,
        "stop_reason": "tool_use" if reply.calls else "end_turn",
        "stop_sequence": None,
        "usage": {"input_tokens": 100, "output_tokens": 20},
    }
    if reply.refusal:
        details = {"type": "refusal", "category": reply.refusal}
        message |= {"stop_reason": "refusal", "stop_details": details}
    return message


def _events(message: Json) -> Iterator[bytes]:
    def event(kind: str, **fields: Any) -> bytes:
        return b"event: %s\ndata: %s\n\n" % (kind.encode(), orjson.dumps({"type": kind, **fields}))

    opening = {"content": [], "stop_reason": None, "usage": message["usage"] | {"output_tokens": 1}}
    yield event("message_start", message=message | opening)
    for index, block in enumerate(message["content"]):
        if block["type"] == "text":
            empty, delta = block | {"text": ""}, {"type": "text_delta", "text": block["text"]}
        else:
            as_json = orjson.dumps(block["input"]).decode()
            empty = block | {"input": {}}
            delta = {"type": "input_json_delta", "partial_json": as_json}
        yield event("content_block_start", index=index, content_block=empty)
        yield event("content_block_delta", index=index, delta=delta)
        yield event("content_block_stop", index=index)
    yield event(
        "message_delta",
        delta={key: value for key, value in message.items() if key.startswith("stop_")},
        usage={"output_tokens": message["usage"]["output_tokens"]},
    )
    yield event("message_stop")
