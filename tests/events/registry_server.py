"""The part of the Schema Registry's REST API that Confluent's clients use here, on loopback.

It keeps a schema as it was sent. Confluent's Python serializer sends a .proto file compiled.
Its answers follow the source code of Confluent's registry, or with `karapace` that of Karapace.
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
        self.faults = {}
        """A status and a body for the requests whose path starts with the key."""
        self.contexts = {}
        """Other registries by name, such as ".eu", which this one serves as its contexts."""
        self.names_subjects = True
        """Older versions leave the subject out of an answer by id."""
        self.karapace = False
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
        query = {name: value for name, (value,) in parse_qs(url.query).items()}
        compiled = query.get("format") == "serialized"
        for start, fault in self.faults.items():
            if target.startswith(start):
                return fault
        match [unquote(part) for part in url.path.strip("/").split("/")]:
            case ["subjects", subject] | ["subjects", subject, "versions"] if sent:
                return 200, self._register(subject, json.loads(sent))
            case ["subjects", subject, "versions", version]:
                for prefix, context, name in self._places(subject):
                    if numbers := context.subjects.get(name):
                        number = numbers[-1 if version == "latest" else int(version) - 1]
                        found = context._register(name, context.schemas[number - 1])
                        found["subject"] = prefix + name
                        return self._formed(found, compiled and not self.karapace)
                return 404, {"error_code": 40401, "message": "Subject not found"}
            case ["schemas", "ids", number]:
                context, subjects = self._holder(int(number), query.get("subject"))
                named = subjects and "subject" in query and self.names_subjects
                more = {"subject": subjects[0]} if named and not self.karapace else {}
                return self._numbered(context, int(number), compiled, more)
            case ["schemas", "ids", number, "versions"]:
                _, subjects = self._holder(int(number), query.get("subject"))
                return 200, [{"subject": subject, "version": 1} for subject in subjects]
            case ["schemas", "guids", guid] if not self.karapace:
                return self._numbered(self, uuid.UUID(guid).int, compiled, {})
        return 404, "Not Found" if self.karapace else {"error_code": 404, "message": "Not Found"}

    def _places(self, subject):
        """Where a subject is looked for: in the context that it names, or else in each."""
        if subject.startswith(":."):
            _, context, name = subject.split(":", 2)
            return [(f":{context}:", self.contexts[context], name)]
        others = [(f":{name}:", context, subject) for name, context in self.contexts.items()]
        return [("", self, subject), *others]

    def _holder(self, number, subject):
        """The context that answers for an id, and its subjects that have it."""
        places = self._places(subject) if subject else [("", self, None)]
        for prefix, context, name in places:
            if number in context.subjects.get(name, ()):
                return context, [prefix + name]
        prefix, context, _ = places[0]
        return context, [prefix + name for name, ids in context.subjects.items() if number in ids]

    def _numbered(self, context, number, compiled, more):
        if not 0 < number <= len(context.schemas):
            return 404, {"error_code": 40403, "message": f"Schema {number} not found"}
        guid = str(uuid.UUID(int=number))
        return self._formed({**context.schemas[number - 1], "guid": guid, **more}, compiled)

    def _register(self, subject, schema):
        if schema not in self.schemas:
            self.schemas.append(schema)
        number = self.schemas.index(schema) + 1
        versions = self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        registration = {"subject": subject, "version": versions.index(number) + 1}
        return {**schema, **registration, "id": number, "guid": str(uuid.UUID(int=number))}

    def _formed(self, schema, compiled):
        """A .proto file is source text unless asked for compiled, and nothing else can be."""
        if self.karapace:
            schema.pop("guid")
        if schema.get("schemaType") == "PROTOBUF":
            return 200, schema if compiled else {**schema, "schema": 'syntax = "proto3";'}
        return (
            (501, {"error_code": 501, "message": "no such format"}) if compiled else (200, schema)
        )
