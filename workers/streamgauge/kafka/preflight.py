"""A first contact with Kafka that fails with one message, where the clients would retry forever."""

import logging
import re
import socket
import time
from collections.abc import Sequence

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.kafka.oauth import token_source
from streamgauge.kafka.security import tls_context
from streamgauge.kafka.settings import admin_settings
from streamgauge.kafka.topics import BrokerUnavailableError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.telemetry.logs import Redactor

_SILENCE_SECONDS = 8.0
# After a first refusal the other bootstrap servers still get their turn.
_SECONDS_AFTER_REFUSAL = 1.0
_LONGEST_REQUEST_SECONDS = 2.0
_PASSWORD_FIX = "Check sasl.username, sasl.password and sasl.mechanism under [kafka]"
_TOKEN_FIX = (
    "A token was issued: check that the brokers accept its issuer, audience and scope, "
    "or with IAM that the role may connect"
)
_CLIENT_NOISE = re.compile(r"^\S+://\S+: |^\S+:\d+/\S+: | \(after \d+ms in state .*")


def require_kafka(pipeline: PipelineSettings) -> AdminClient:
    """An admin client, once Kafka has answered. Blocks for some seconds at most.

    Raises UsageError for bad settings, BrokerUnavailableError where a later try may work, and
    StreamgaugeError where the credentials or certificates are refused, or no token is issued.
    """
    tls_context(pipeline.kafka)
    settings = admin_settings(pipeline)
    if tokens := token_source(pipeline.kafka):
        tokens.token()
    redact = Redactor(pipeline)
    failures: list[KafkaError] = []
    silent = logging.Logger("preflight", logging.CRITICAL + 1)
    settings |= {"error_cb": failures.append, "logger": silent}
    try:
        admin = AdminClient(settings)
    except KafkaException as error:
        raise UsageError(redact(f"[kafka]: {error.args[0].str()}")) from None
    address = str(settings["bootstrap.servers"])
    brokers = _ask_for_brokers(admin, pipeline.input.topics[0], failures)
    if not brokers:
        kind, message = _diagnose(address, failures, _TOKEN_FIX if tokens else _PASSWORD_FIX)
        raise kind(redact(message))
    if not any(map(_accepts, brokers)):
        advertised = ", ".join(f"{host}:{port}" for host, port in brokers)
        raise BrokerUnavailableError(
            f"Kafka at {address} answers, but sends its clients to {advertised}, which cannot "
            "be reached from here: correct the brokers' advertised.listeners"
        )
    return admin


def _ask_for_brokers(
    admin: AdminClient, topic: str, failures: Sequence[KafkaError]
) -> list[tuple[str, int]]:
    deadline = time.monotonic() + _SILENCE_SECONDS
    timeout = 0.5
    while (left := deadline - time.monotonic()) > 0:
        try:
            brokers = admin.list_topics(topic, timeout=min(timeout, left)).brokers
            return [(str(broker.host), broker.port) for broker in brokers.values()]
        except KafkaException:
            admin.poll(0)
        codes = {failure.code() for failure in failures}
        if KafkaError._AUTHENTICATION in codes:
            break
        if codes & {KafkaError._ALL_BROKERS_DOWN, KafkaError._SSL}:
            deadline = min(deadline, time.monotonic() + _SECONDS_AFTER_REFUSAL)
        timeout = min(2 * timeout, _LONGEST_REQUEST_SECONDS)
    return []


def _diagnose(
    address: str, failures: Sequence[KafkaError], login_fix: str
) -> tuple[type[StreamgaugeError], str]:
    causes = {failure.code(): _CLIENT_NOISE.sub("", failure.str()) for failure in failures}
    dropped = causes.pop(KafkaError._ALL_BROKERS_DOWN, None) is not None
    if cause := causes.get(KafkaError._AUTHENTICATION):
        return StreamgaugeError, f"Kafka at {address} refused the login: {cause}. {login_fix}"
    alerts = (cause for cause in causes.values() if "SSL routines" in cause)
    if cause := causes.get(KafkaError._SSL) or next(alerts, None):
        fix = "Check security.protocol and the ssl settings under [kafka]"
        return StreamgaugeError, f"TLS with Kafka at {address} failed: {cause}. {fix}"
    cause = next(iter(causes.values()), "it closes the connection" if dropped else "no answer")
    fix = "Check the address, and security.protocol under [kafka]"
    return BrokerUnavailableError, f"cannot reach Kafka at {address}: {cause}. {fix}"


def _accepts(broker: tuple[str, int]) -> bool:
    try:
        socket.create_connection(broker, _LONGEST_REQUEST_SECONDS).close()
    except OSError:
        return False
    return True
