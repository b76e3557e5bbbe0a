"""The security settings of `[kafka]`, which are librdkafka's, as Faust's client needs them.

What cannot be carried over is refused, so the two clients never connect on different terms.
"""

import ssl
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamgauge.errors import UsageError
from streamgauge.kafka.oauth import OAUTH_PREFIXES, oauth_settings, token_source
from streamgauge.pipeline.queries import Scalar

KafkaTable = Mapping[str, Scalar]

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_LOGIN = ("sasl.username", "sasl.password")
_SASL = ("sasl.mechanism", "sasl.mechanisms", *_LOGIN)
_OTHER_MECHANISMS = {
    "GSSAPI": "Kerberos is not supported, as the librdkafka in confluent-kafka's wheels lacks it",
    "AWS_MSK_IAM": 'for IAM use "OAUTHBEARER", with sasl.oauthbearer.method = "aws_msk_iam"',
}
_TLS = (
    *("ssl.ca.location", "ssl.ca.pem", "ssl.crl.location", "ssl.cipher.suites"),
    *("ssl.certificate.location", "ssl.certificate.pem"),
    *("ssl.key.location", "ssl.key.pem", "ssl.key.password"),
    *("ssl.endpoint.identification.algorithm", "enable.ssl.certificate.verification"),
)
_DECIDING_CONNECTIONS = (
    *("ssl.", "ssl_", "sasl.", "enable.sasl.", "https.", "plugin.library.paths"),
    *("broker.address.family", "metadata.broker.list"),
)


def require_honoured(kafka: KafkaTable) -> None:
    """Raises UsageError for a setting that either client would ignore. Reads no files."""
    require_no_login(kafka)
    protocol = _protocol(kafka)
    mechanism = _mechanism(kafka) if protocol.startswith("SASL") else None
    for key in kafka:
        if key.startswith("sasl.kerberos."):
            raise _refusal(key, f"cannot be used: {_OTHER_MECHANISMS['GSSAPI']}")
        if key.startswith(OAUTH_PREFIXES):
            if mechanism != "OAUTHBEARER":
                raise _refusal(key, 'has no effect unless SASL is used, with "OAUTHBEARER"')
            continue
        if key in _LOGIN and mechanism == "OAUTHBEARER":
            raise _refusal(key, "has no effect with OAUTHBEARER: remove it")
        if key in _TLS and not protocol.endswith("SSL"):
            raise _refusal(key, 'has no effect unless security.protocol is "SSL" or "SASL_SSL"')
        if key in _SASL and not protocol.startswith("SASL"):
            raise _refusal(
                key, 'has no effect unless security.protocol is "SASL_SSL" or "SASL_PLAINTEXT"'
            )
        if key.startswith(_DECIDING_CONNECTIONS) and key not in _TLS + _SASL:
            instead = ": convert it to PEM files" if "keystore" in key else ": remove it"
            raise _refusal(key, f"cannot be honoured by the publisher's client{instead}")
    if mechanism == "OAUTHBEARER":
        oauth_settings(kafka)
    elif mechanism:
        for key in _LOGIN:
            if kafka.get(key, "") == "":
                raise _refusal(key, f"must be set when security.protocol is {protocol}")
    for part in ("ca", "certificate", "key"):
        if f"ssl.{part}.location" in kafka and f"ssl.{part}.pem" in kafka:
            raise _refusal(f"ssl.{part}.pem", f"and ssl.{part}.location are both set: keep one")
    if _has(kafka, "certificate") != _has(kafka, "key"):
        raise _refusal("ssl.certificate.location", "and ssl.key.location go together: set both")


def require_no_login(kafka: KafkaTable) -> None:
    """librdkafka would take it for a host's name, and log it. Raises UsageError."""
    if "@" in str(kafka.get("bootstrap.servers", "")):
        raise UsageError("Kafka's address is HOST:PORT: a login goes under [kafka]")


def faust_security(kafka: KafkaTable) -> dict[str, Any]:
    """Keyword arguments for `faust.App`. Raises UsageError."""
    # Imported here because workers use this module too, and Faust is slow to import.
    from faust.auth import OAuthCredentials, SASLCredentials, SSLCredentials

    from streamgauge.kafka.aiokafka_tokens import TokenProvider

    context = tls_context(kafka)
    if not _protocol(kafka).startswith("SASL"):
        return {"broker_credentials": SSLCredentials(context)} if context else {}
    if source := token_source(kafka):
        provider = TokenProvider(source)
        return {"broker_credentials": OAuthCredentials(oauth_cb=provider, ssl_context=context)}
    login = SASLCredentials(
        username=str(kafka["sasl.username"]),
        password=str(kafka["sasl.password"]),
        ssl_context=context,
        mechanism=_mechanism(kafka),
    )
    return {"broker_credentials": login}


def _refusal(key: str, reason: str) -> UsageError:
    return UsageError(f"[kafka] {key} {reason}")


def _has(kafka: KafkaTable, part: str) -> bool:
    return f"ssl.{part}.location" in kafka or f"ssl.{part}.pem" in kafka


def _protocol(kafka: KafkaTable) -> str:
    protocol = str(kafka.get("security.protocol", "PLAINTEXT")).upper()
    if protocol not in _PROTOCOLS:
        raise _refusal("security.protocol", f"must be one of {', '.join(_PROTOCOLS)}")
    return protocol


def _mechanism(kafka: KafkaTable) -> str:
    named = {str(kafka[key]) for key in ("sasl.mechanism", "sasl.mechanisms") if key in kafka}
    for name in named & _OTHER_MECHANISMS.keys():
        raise _refusal("sasl.mechanism", f"cannot be {name}: {_OTHER_MECHANISMS[name]}")
    if len(named) != 1 or not named <= set(_MECHANISMS):
        raise _refusal("sasl.mechanism", f"must be one of {', '.join(_MECHANISMS)}")
    return named.pop()


def tls_context(kafka: KafkaTable) -> ssl.SSLContext | None:
    """None without TLS. Raises UsageError for any setting or file that cannot be used."""
    require_honoured(kafka)
    if not _protocol(kafka).endswith("SSL"):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    verifies = str(kafka.get("enable.ssl.certificate.verification", True)).lower()
    if str(kafka.get("ssl.endpoint.identification.algorithm", "https")).lower() == "none":
        context.check_hostname = False
    if verifies in ("false", "f", "0"):
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if "ssl.cipher.suites" in kafka:
        try:
            context.set_ciphers(str(kafka["ssl.cipher.suites"]))
        except ssl.SSLError:
            raise _refusal("ssl.cipher.suites", "names no cipher that OpenSSL has") from None
    _trust(context, kafka)
    if _has(kafka, "certificate"):
        _identify(context, kafka)
    return context


def _trust(context: ssl.SSLContext, kafka: KafkaTable) -> None:
    key = "ssl.ca.pem" if "ssl.ca.pem" in kafka else "ssl.ca.location"
    authority = str(kafka.get(key, "probe"))
    try:
        if key == "ssl.ca.pem":
            context.load_verify_locations(cadata=authority)
        elif authority == "probe":
            context.load_default_certs()
        elif Path(authority).is_dir():
            context.load_verify_locations(capath=authority)
        else:
            context.load_verify_locations(cadata=_pem(kafka, "ca"))
        if (key := "ssl.crl.location") in kafka:
            context.load_verify_locations(cafile=str(kafka[key]))
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
    except (OSError, ValueError):
        raise _refusal(key, "cannot be read as PEM") from None


def _identify(context: ssl.SSLContext, kafka: KafkaTable) -> None:
    # Python loads a key only from a file. The temporary one is readable by its owner alone.
    with tempfile.NamedTemporaryFile("w") as chain:
        chain.write(f"{_pem(kafka, 'key')}\n{_pem(kafka, 'certificate')}")
        chain.flush()
        try:
            # Without a password, even an empty one, OpenSSL would ask on the terminal.
            context.load_cert_chain(chain.name, password=str(kafka.get("ssl.key.password", "")))
        except (OSError, ValueError):
            raise UsageError(
                "[kafka] the client's certificate and key cannot be loaded: they must be PEM and "
                "belong together, and an encrypted key needs its ssl.key.password"
            ) from None


def _pem(kafka: KafkaTable, part: str) -> str:
    if f"ssl.{part}.pem" in kafka:
        return str(kafka[f"ssl.{part}.pem"])
    key = f"ssl.{part}.location"
    try:
        return Path(str(kafka[key])).read_bytes().decode("ascii", "ignore")
    except (OSError, ValueError) as error:
        # The value is not quoted: it may be a key that was meant for the .pem setting.
        reason = getattr(error, "strerror", "not a path")
        raise _refusal(key, f"names a file that cannot be read: {reason}") from None
