"""A Schema Registry's REST API, as far as reading and registering go, on loopback."""

import base64
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient


class MockRegistry:
    """Set `outage` to an HTTP status, "hang up" or "hang", and `login` to `user:password`.

    With `hidden` it denies everything, as Karapace does to a user without rights. `not_found` is
    the code for an unknown id. A subject may begin with a context, as `:.staging:`.
    """

    def __init__(self):
        self.outage = self.login = None
        self.compiles_protobuf, self.hidden, self.not_found = True, False, 40403
        self.schemas, self.subjects, self.refused = [], {}, 0
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def register(self, subject, schema):
        known = self.subjects.setdefault(subject, [])
        same = [entry for entry in known if entry["schema"] == schema["schema"]]
        if not same:
            number = len(self.schemas) + 1
            names = {"id": number, "guid": str(uuid.UUID(int=number)), "subject": subject}
            same = [{**schema, **names, "version": len(known) + 1}]
            if same[0].get("schemaType") == "AVRO":  # The default, which the API leaves out.
                del same[0]["schemaType"]
            self.schemas += same
            known += same
        return same[0]

    def answer(self, path, query, body):
        match path:
            case ["subjects", subject] | ["subjects", subject, "versions"] if body:
                return 200, self.register(subject, body)
            case _ if self.hidden:
                found = []
            case ["subjects", subject, "versions"] if subject in self.subjects:
                return 200, [entry["version"] for entry in self.subjects[subject]]
            case ["schemas", "ids", name, "versions"]:
                own = [entry for entry in self.schemas if str(entry["id"]) == name]
                return 200, [{key: e[key] for key in ("subject", "version")} for e in own]
            case ["subjects", subject, "versions", version]:
                found = [e for e in self.subjects.get(subject, []) if str(e["version"]) == version]
            case ["schemas", "ids" | "guids" as key, name]:
                found = [entry for entry in self.schemas if str(entry[key[:-1]]) == name]
                (subject,) = query.get("subject", [None])
                found = [e for e in found if subject in (None, e["subject"].rpartition(":")[2])]
            case _:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        if not found:
            return 404, {"error_code": self.not_found, "message": "Schema not found"}
        if found[0].get("schemaType") != "PROTOBUF" and "format" in query:
            return 500, {"error_code": 500, "message": "Internal Server Error"}
        compiled = self.compiles_protobuf and query.get("format") == ["serialized"]
        if found[0].get("schemaType") == "PROTOBUF" and not compiled:
            return 200, {**found[0], "schema": 'syntax = "proto3";\n'}
        return 200, found[0]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, url = self.server.registry, urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        status = registry.outage
        login = registry.login and f"Basic {base64.b64encode(registry.login.encode()).decode()}"
        if login and self.headers.get("Authorization") != login:
            status = 401
        if status:
            registry.refused += 1
            if status == "hang":
                registry.closing.wait(60)
            if isinstance(status, str):
                return
            document = {"error_code": status, "message": self.responses[status][0]}
        else:
            path = [unquote(part) for part in url.path.strip("/").split("/")]
            status, document = registry.answer(path, parse_qs(url.query), body)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    do_POST = do_GET

    def log_message(self, *words):
        pass
