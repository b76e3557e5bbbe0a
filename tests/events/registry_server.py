"""The part of the Schema Registry's REST API that Confluent's clients use here, on loopback.

It keeps a schema as it was sent. Confluent's Python serializer sends a .proto file compiled.
"""

import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class RegistryServer:
    def __init__(self):
        self.schemas = []
        self.subjects = {}
        self.outage = None
        """A status and a body to give every request, or "drop" to close each connection."""
        self.requests = 0
        registry = self

        class RegistryHandler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.requests += 1
                sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                if registry.outage == "drop":
                    return
                status, body = registry.outage or registry.answer(self.path, sent)
                data = body if isinstance(body, bytes) else json.dumps(body).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), RegistryHandler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, target, sent):
        url = urlsplit(target)
        match [unquote(part) for part in url.path.strip("/").split("/")]:
            case ["subjects", subject] | ["subjects", subject, "versions"] if sent:
                return 200, self._register(subject, json.loads(sent))
            case ["subjects", subject, "versions", version]:
                if subject not in self.subjects:
                    return 404, {"error_code": 40401, "message": "Subject not found"}
                schema_id = self.subjects[subject][int(version) - 1]
                return self._formed(self._register(subject, self.schemas[schema_id - 1]), url)
            case ["schemas", "ids" | "guids" as kind, name]:
                number = int(name) if kind == "ids" else uuid.UUID(name).int
                if 0 < number <= len(self.schemas):
                    return self._formed(self.schemas[number - 1], url)
                return 404, {"error_code": 40403, "message": f"Schema {name} not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _register(self, subject, schema):
        if schema not in self.schemas:
            self.schemas.append(schema)
        number = self.schemas.index(schema) + 1
        versions = self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        registration = {"subject": subject, "version": versions.index(number) + 1}
        return {**schema, **registration, "id": number, "guid": str(uuid.UUID(int=number))}

    def _formed(self, schema, url):
        """A .proto file is source text unless asked for compiled, and nothing else can be."""
        compiled = parse_qs(url.query).get("format") == ["serialized"]
        if schema.get("schemaType") == "PROTOBUF":
            return 200, schema if compiled else {**schema, "schema": 'syntax = "proto3";'}
        return (
            (501, {"error_code": 501, "message": "no such format"}) if compiled else (200, schema)
        )
