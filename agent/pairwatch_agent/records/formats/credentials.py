"""The registry's properties that are never shown."""

from collections.abc import Mapping
from typing import Any

SECRET_KEYS = (
    *("basic.auth.user.info", "bearer.auth.token", "bearer.auth.client.secret"),
    "ssl.key.password",
)


def secrets_of(properties: Mapping[str, Any]) -> list[str]:
    whole = [properties[key] for key in SECRET_KEYS if key in properties]
    return [*whole, properties.get("basic.auth.user.info", "").partition(":")[2]]
