"""Runs in a container with no network, whose hosts file gives the API's name to loopback.

Prints the first model request that Claude Code makes under each set of variables given.
"""

import json
import os
import shutil
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

HOME, CERTIFICATE = Path("/tmp/home"), "/tmp/api.pem"
seen = []


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        if self.path.startswith("/v1/messages"):
            seen.append({"betas": self.headers["anthropic-beta"], "body": json.loads(body)})
        self.send_error(400)

    def log_message(self, *_):
        pass


def serve(port, context=None):
    server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    if context:
        server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()


def first_request(variant):
    shutil.rmtree(HOME, ignore_errors=True)
    (HOME / ".claude").mkdir(parents=True)
    for name, content in variant["files"].items():
        (HOME / name).write_text(content)
    env = {"PATH": os.environ["PATH"], "HOME": str(HOME), "NODE_EXTRA_CA_CERTS": CERTIFICATE}
    env |= {"CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1", "CLAUDE_CODE_MAX_RETRIES": "0"}
    seen.clear()
    subprocess.run(["claude", "-p"], input=b"hi", env=env | variant["env"], capture_output=True)
    return seen[0]


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    Path(CERTIFICATE).write_text(job["certificate"])
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(CERTIFICATE)
    serve(443, tls)
    serve(8080)
    print(json.dumps([first_request(variant) for variant in job["variants"]]))
