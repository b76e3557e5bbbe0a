"""Kafka and Redis that ask for passwords and certificates, and a Redis Cluster."""

import shutil
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import redis
import trustme
from confluent_kafka.admin import (
    AdminClient,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography.hazmat.primitives import serialization

from streamgauge.embedded.process import LOOPBACK, ServerProcess, free_port
from streamgauge.embedded.servers import Valkey
from tests.servers.kafka import ApacheKafka
from tests.servers.kafka_jars import UnavailableError
from tests.servers.token_server import AUDIENCE, TokenServer
from tests.servers.waiting import wait_until

PASSWORD = "correct-h0rse/b@ttery"
WRONG_PASSWORD = "wr0ng-guess"
KEY_PASSWORD = "k3y-passphrase"
ADMIN_USER = "admin"
LIMITED_USER = "limited"
"""Has no rights until a test grants them."""


class Certificates:
    """A new authority, with certificates for a server on loopback and for a client."""

    def __init__(self, directory: Path) -> None:
        self.ca = directory / "ca.pem"
        self.other_ca = directory / "other-ca.pem"
        self.server = directory / "server.pem"
        self.misnamed_server = directory / "misnamed.pem"
        self.client = directory / "client.pem"
        self.client_key = directory / "client.key"
        """Encrypted with KEY_PASSWORD."""
        authority = trustme.CA()
        self.ca.write_bytes(authority.cert_pem.bytes())
        self.other_ca.write_bytes(trustme.CA().cert_pem.bytes())
        for path, name in ((self.server, LOOPBACK), (self.misnamed_server, "other.invalid")):
            issued = authority.issue_cert(name)
            key = _pkcs8(issued, serialization.NoEncryption())
            path.write_bytes(key + issued.cert_chain_pems[0].bytes())
        issued = authority.issue_cert("client.invalid", common_name=ADMIN_USER)
        self.client.write_bytes(issued.cert_chain_pems[0].bytes())
        encryption = serialization.BestAvailableEncryption(KEY_PASSWORD.encode())
        self.client_key.write_bytes(_pkcs8(issued, encryption))


def _pkcs8(issued: trustme.LeafCert, encryption: serialization.KeySerializationEncryption) -> bytes:
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(pem, pkcs8, encryption)


@contextmanager
def secured_kafka(certificates: Certificates, tokens: TokenServer) -> Iterator[ApacheKafka]:
    """Enforces ACLs on LIMITED_USER. Its `addresses` are TLS, MUTUAL, MISNAMED, SASL, CLEARSASL,
    OAUTH, which ends a session with its token, and DEAD, which advertises a closed port."""
    modules = "org.apache.kafka.common.security"
    users = f'user_{ADMIN_USER}="{PASSWORD}" user_{LIMITED_USER}="{PASSWORD}"'
    key_set = certificates.ca.with_name("jwks.json")
    key_set.write_text(tokens.key_set())
    oauth = "listener.name.oauth.oauthbearer"
    properties = {
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        f"{oauth}.sasl.jaas.config": f"{modules}.oauthbearer.OAuthBearerLoginModule required;",
        f"{oauth}.sasl.server.callback.handler.class": (
            f"{modules}.oauthbearer.OAuthBearerValidatorCallbackHandler"
        ),
        f"{oauth}.connections.max.reauth.ms": "3600000",
        "sasl.oauthbearer.jwks.endpoint.url": key_set.as_uri(),
        # With the default one, this version of Kafka does not check a token's audience.
        "sasl.oauthbearer.jwt.validator.class": f"{modules}.oauthbearer.BrokerJwtValidator",
        "sasl.oauthbearer.expected.audience": AUDIENCE,
        "sasl.oauthbearer.clock.skew.seconds": "0",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(certificates.server),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificates.ca),
        "ssl.principal.mapping.rules": "RULE:.*CN=([^,]*).*/$1/",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.misnamed.ssl.keystore.location": str(certificates.misnamed_server),
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": f"User:ANONYMOUS;User:{ADMIN_USER}",
        "num.network.threads": "1",
    }
    for listener in ("sasl", "clearsasl"):
        for mechanism, login in (
            ("plain", f"plain.PlainLoginModule required {users}"),
            ("scram-sha-256", "scram.ScramLoginModule required"),
            ("scram-sha-512", "scram.ScramLoginModule required"),
        ):
            key = f"listener.name.{listener}.{mechanism}.sasl.jaas.config"
            properties[key] = f"{modules}.{login};"
    listeners = {
        **dict.fromkeys(("TLS", "MUTUAL", "MISNAMED"), "SSL"),
        **dict.fromkeys(("SASL", "OAUTH"), "SASL_SSL"),
        "CLEARSASL": "SASL_PLAINTEXT",
        "DEAD": "PLAINTEXT",
    }
    server = ApacheKafka(properties=properties, listeners=listeners)
    server.jvm_options.append(
        f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={key_set.as_uri()}"
    )
    with unanswered_port() as port:
        advertised = server.properties["advertised.listeners"]
        dead = advertised.replace(server.addresses["DEAD"], f"{LOOPBACK}:{port}")
        server.properties["advertised.listeners"] = dead
        with server:
            _add_scram_users(server)
            yield server


def _add_scram_users(server: ApacheKafka) -> None:
    admin = AdminClient({"bootstrap.servers": server.address})
    users = [ADMIN_USER, LIMITED_USER]
    for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
        info = ScramCredentialInfo(mechanism, 4096)
        changes = [UserScramCredentialUpsertion(user, info, PASSWORD.encode()) for user in users]
        for change in admin.alter_user_scram_credentials(list(changes)).values():
            change.result()


@contextmanager
def unanswered_port() -> Iterator[int]:
    """A loopback port that is held, so that it stays ours, and refuses every connection."""
    with socket.socket() as held:
        held.bind((LOOPBACK, 0))
        yield held.getsockname()[1]


class TlsRedis(ServerProcess):
    """The machine's redis-server, as the embedded Valkey is built without TLS."""

    name = "redis-server"

    def __init__(self, certificates: Certificates, *, mutual: bool = False) -> None:
        if shutil.which("redis-server") is None:
            raise UnavailableError("redis-server is not installed")
        super().__init__()
        self._certificates = certificates
        self._mutual = mutual

    def command(self) -> Sequence[str]:
        server = str(self._certificates.server)
        return [
            *("redis-server", "--bind", LOOPBACK, "--port", "0", "--tls-port", str(self.port)),
            *("--tls-cert-file", server, "--tls-key-file", server),
            *("--tls-ca-cert-file", str(self._certificates.ca)),
            *("--tls-auth-clients", "yes" if self._mutual else "no"),
            *("--requirepass", PASSWORD, "--save", ""),
        ]


@contextmanager
def redis_cluster() -> Iterator[list[Valkey]]:
    """Three primaries, each with a third of the slots."""
    with ExitStack() as running:
        nodes = [
            running.enter_context(
                Valkey(config={"cluster-enabled": "yes", "cluster-port": str(free_port())})
            )
            for _ in range(3)
        ]
        clients = [running.enter_context(redis.Redis.from_url(node.url)) for node in nodes]
        for index, client in enumerate(clients):
            first, last = 16384 * index // 3, 16384 * (index + 1) // 3 - 1
            client.execute_command("CLUSTER", "ADDSLOTSRANGE", first, last)
            for other in nodes[:index]:
                bus = other.config["cluster-port"]
                client.execute_command("CLUSTER", "MEET", LOOPBACK, other.port, bus)
        wait_until(
            lambda: all(c.cluster("INFO")["cluster_state"] == "ok" for c in clients),
            what="the Cluster to form",
        )
        yield nodes
