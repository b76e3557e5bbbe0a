"""An OAuth token endpoint on loopback, which signs JWTs that Apache Kafka verifies."""

import base64
import json
import ssl
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.hashes import SHA256

from streamgauge.embedded.process import LOOPBACK

CLIENT_SECRET = "s3cret+of/the=client"
AUDIENCE = "kafka"


def _base64(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class TokenServer:
    """Any client id is a user. With `certificate`, a file that also has its key, it speaks TLS."""

    def __init__(self, certificate=None):
        self.lifetime = 600
        self.audience = AUDIENCE
        self.outage = None
        """A status and a body to give every request, or "drop" to close each connection."""
        self.issued = []
        self.forms = []
        self._key = rsa.generate_private_key(65537, 2048)
        tokens = self

        class TokenHandler(BaseHTTPRequestHandler):
            def do_POST(self):
                sent = self.rfile.read(int(self.headers["Content-Length"]))
                tokens.forms.append(dict(parse_qsl(sent.decode())))
                if tokens.outage == "drop":
                    return
                status, body = tokens.outage or tokens._answer(self.headers["Authorization"])
                data = json.dumps(body).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(data)))
                self.send_header("Location", tokens.url)
                self.end_headers()
                self.wfile.write(data)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), TokenHandler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        scheme = "https" if certificate else "http"
        self.url = f"{scheme}://{LOOPBACK}:{self._server.server_port}/token"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def settings(self, client_id, secret=CLIENT_SECRET):
        """For [kafka]. Their scope is new, so they share no token with earlier ones."""
        return {
            "sasl.mechanism": "OAUTHBEARER",
            "sasl.oauthbearer.method": "oidc",
            "sasl.oauthbearer.token.endpoint.url": self.url,
            "sasl.oauthbearer.client.id": client_id,
            "sasl.oauthbearer.client.secret": secret,
            "sasl.oauthbearer.scope": f"kafka {uuid.uuid4().hex}",
        }

    def key_set(self):
        """The JWKS that verifies its tokens."""
        modulus = self._key.public_key().public_numbers().n.to_bytes(256)
        key = {"kty": "RSA", "kid": "1", "alg": "RS256", "n": _base64(modulus), "e": "AQAB"}
        return json.dumps({"keys": [key]})

    def _answer(self, authorization):
        user, _, secret = base64.b64decode(authorization.split()[1]).decode().partition(":")
        if secret != CLIENT_SECRET:
            # As a careless server would, it quotes what it was sent.
            said = f"{secret} is wrong\nin {authorization}"
            return 401, {"error": "invalid_client", "error_description": said}
        now = int(time.time())
        claims = {"sub": user, "aud": self.audience, "iat": now, "exp": now + self.lifetime}
        parts = ({"alg": "RS256", "kid": "1"}, claims | {"jti": uuid.uuid4().hex})
        signed = ".".join(_base64(json.dumps(part).encode()) for part in parts)
        signature = self._key.sign(signed.encode(), padding.PKCS1v15(), SHA256())
        self.issued.append(f"{signed}.{_base64(signature)}")
        return 200, {"access_token": self.issued[-1], "expires_in": self.lifetime}
