"""Tokens for AWS MSK's IAM access control, signed with the credentials that AWS's SDK finds."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from streamgauge.errors import UsageError
from streamgauge.kafka.tokens import NoTokenError, Token

_FIX = "Give this process an IAM role, or set AWS_PROFILE or AWS_ACCESS_KEY_ID"


def iam_signer(region: str) -> Callable[[], Token]:
    """Raises UsageError without the extra. The function raises NoTokenError."""
    try:
        signer = import_module("aws_msk_iam_sasl_signer.MSKAuthTokenProvider")
    except ImportError as error:
        raise UsageError("signing in with IAM needs: pip install 'streamgauge[aws]'") from error
    return partial(_signed, signer.generate_auth_token, region)


def _signed(generate: Callable[[str], tuple[str, int]], region: str) -> Token:
    try:
        value, expires_ms = generate(region)
    except Exception as error:
        # Each source of credentials fails in its own way, and none at all with an AttributeError.
        cause = "none were found" if isinstance(error, AttributeError) else str(error)[:300]
        raise NoTokenError(
            f"no AWS credentials to sign in to Kafka with: {cause}. {_FIX}"
        ) from None
    return Token(value, expires_ms / 1000)
