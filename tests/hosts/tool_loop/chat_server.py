"""A Chat Completions endpoint on loopback."""

import json
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler


def says(content=None, *calls, **more):
    """`calls` are pairs of a name and its arguments as sent. Ids start afresh, as some do."""
    tool_calls = [
        {"id": f"call_{n}", "type": "function", "function": {"name": name, "arguments": arguments}}
        for n, (name, arguments) in enumerate(calls)
    ]
    message = {"role": "assistant", "content": content, "tool_calls": tool_calls or None, **more}
    usage = {"prompt_tokens": 50, "completion_tokens": 5}
    usage["prompt_tokens_details"] = {"cached_tokens": 20}
    return 200, {"choices": [{"message": message, "finish_reason": "stop"}], "usage": usage}


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_POST(self):
        server = self.server
        server.bodies.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
        server.seen.append((self.path, self.headers["authorization"]))
        status, body = server.answers[min(len(server.bodies), len(server.answers)) - 1]
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())


@contextmanager
def chat_server(answers):
    """Gives these pairs of a status and a body in turn, and then the last one again."""
    with socketserver.TCPServer(("127.0.0.1", 0), _Handler) as server:
        server.answers, server.bodies, server.seen = answers, [], []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
