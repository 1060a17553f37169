"""Tokens for Amazon MSK's IAM access control."""

import functools
import os
import threading
import time

import botocore.session
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
from botocore.credentials import CredentialProvider, Credentials

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import Throttle

_RENEW_SECONDS = 60
"""A token lasts a quarter of an hour."""
_NONE_FOUND = (
    "there are no AWS credentials in the environment, a profile or a container's role. "
    "To use the role of an EC2 instance, set AWS_EC2_METADATA_DISABLED=false"
)


class _Chain(CredentialProvider):  # type: ignore[misc]
    """AWS's usual sources, less the instance metadata service unless that is asked for by name."""

    def __init__(self) -> None:
        self._session = botocore.session.Session()
        if os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() != "false":
            self._session.get_component("credential_provider").remove("iam-role")

    def load(self) -> Credentials:
        if (credentials := self._session.get_credentials()) is None:
            raise LookupError(_NONE_FOUND)
        return credentials.get_frozen_credentials()


class Tokens:
    """An `oauth_cb` that never waits, since any poll may call it. A thread renews the token."""

    def __init__(self, region: str) -> None:
        self._region = region
        try:
            self._token = self._sign()
        except Exception as error:  # botocore's errors share no base with those of its libraries.
            raise UserError(f"[kafka]: cannot sign in to Amazon MSK: {error}") from None
        threading.Thread(target=self._renew, name="msk", daemon=True).start()

    def __call__(self, _config: str | None) -> tuple[str, float]:
        """The token and its end. One that is outdated is for the broker to refuse."""
        token, expiry = self._token
        return token, max(expiry, time.time() + _RENEW_SECONDS)

    def _sign(self) -> tuple[str, float]:
        token, expiry_ms = MSKAuthTokenProvider.generate_auth_token_from_credentials_provider(
            self._region, _Chain()
        )
        return token, expiry_ms / 1000

    def _renew(self) -> None:
        throttle = Throttle(burst=1, seconds=300)
        while True:
            time.sleep(_RENEW_SECONDS)
            try:
                self._token = self._sign()
            except Exception as error:
                throttle.warn("msk", f"cannot renew the token for Amazon MSK: {error}")


tokens = functools.cache(Tokens)
"""The tokens of a region, which all clients of the process share."""
