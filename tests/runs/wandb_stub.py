"""A stand-in for W&B's server on loopback, and an environment in which W&B can reach nothing else."""

import gzip
import json
import os
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = "0123456789" * 4
ENTITY = "stub-team"


class Stub(ThreadingHTTPServer):
    """Keeps what it is sent. `statuses` maps graphql, artifact, file_stream or upload to an HTTP error."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.elsewhere = []
        self.reset()

    def reset(self, **statuses):
        self.statuses, self.summary, self.runs, self.exit_codes = statuses, {}, set(), []

    def environment(self, home):
        """As the proxy for every other host, the stub notes and refuses whatever is meant for one."""
        proxies = dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"), self.url)
        return {
            **{name: None for name in os.environ if name.startswith("WANDB_")},
            **proxies,
            **dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1,localhost"),
            **{name: home / name for name in ("NETRC", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR")},
            "WANDB_ERROR_REPORTING": "false",
        }

    def answer(self, query, variables):
        if "upsertBucket" in query:
            name = variables.get("name") or variables.get("id")
            self.runs.add(name)
            project = {"id": "p", "name": "orbitune", "entity": {"id": "e", "name": ENTITY}}
            bucket = {"id": name, "name": name, "displayName": name, "project": project}
            return {"upsertBucket": {"bucket": bucket, "inserted": True}}
        if "createRunFiles" in query:
            files = [{"name": name, "uploadUrl": f"{self.url}/upload/{name}"} for name in variables["files"]]
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        if re.search(r"createArtifact\(", query):  # the server has it already
            artifact = {"id": "a", "state": "COMMITTED", "artifactSequence": {"latestArtifact": None}}
            return {"createArtifact": {"artifact": artifact}}
        if "viewer" in query:
            viewer = {"id": "u", "entity": ENTITY, "username": "stub", "flags": "{}", "teams": {"edges": []}}
            return {"viewer": viewer}
        return {"project": None} if "project(" in query else {}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        stub, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if not self.path.startswith("/"):
            stub.elsewhere.append(self.path)
            return self._reply(403)
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        kind = "upload" if self.path.startswith("/upload/") else self.path.rpartition("/")[2]
        if kind == "graphql" and b"createArtifact(" in body and "artifact" in stub.statuses:
            kind = "artifact"
        if kind in stub.statuses:
            return self._reply(stub.statuses[kind])
        if kind == "graphql":
            request = json.loads(body)
            return self._reply(200, {"data": stub.answer(request["query"], request.get("variables") or {})})
        if kind == "file_stream":
            request = json.loads(body)
            for line in request.get("files", {}).get("wandb-summary.json", {}).get("content", ()):
                stub.summary = json.loads(line)
            if request.get("complete"):
                stub.exit_codes.append(request.get("exitcode"))
        return self._reply(200)

    do_GET = do_PUT = do_CONNECT = do_POST

    def _reply(self, status, content=None):
        body = json.dumps(content or {}).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *details):
        pass


@contextmanager
def serving():
    with Stub() as stub:
        threading.Thread(target=stub.serve_forever, daemon=True).start()
        try:
            yield stub
        finally:
            stub.shutdown()
