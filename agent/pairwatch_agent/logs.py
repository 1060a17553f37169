"""The agent's log: plain lines on standard error, with no secrets and no floods."""

import logging
import threading
import time
from collections.abc import Hashable, Iterable

log = logging.getLogger("pairwatch")

_SHORTEST_SECRET = 4
_LONGEST_LINE = 2000


class Throttle:
    """Lets `burst` messages of each kind through every `seconds`, and counts the others."""

    def __init__(self, burst: int, seconds: float) -> None:
        self._burst, self._seconds = burst, seconds
        self._kinds: dict[Hashable, tuple[float, int]] = {}
        self._lock = threading.Lock()

    def admit(self, kind: Hashable, now: float) -> str | None:
        """None to drop the message; otherwise a suffix that tells of those dropped before it."""
        with self._lock:
            since, seen = self._kinds.get(kind, (now, 0))
            dropped = 0
            if now - since >= self._seconds:
                since, seen, dropped = now, 0, seen - self._burst
            self._kinds[kind] = since, seen + 1
        if seen >= self._burst:
            return None
        return f" ({dropped:,} more like it were not logged)" if dropped > 0 else ""

    def warn(self, kind: Hashable, message: str) -> None:
        if (suffix := self.admit(kind, time.monotonic())) is not None:
            log.warning("%s%s", message, suffix)

    def exception(self, kind: Hashable, message: str) -> None:
        if (suffix := self.admit(kind, time.monotonic())) is not None:
            log.exception("%s%s", message, suffix)


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def redact(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


class _Formatter(logging.Formatter):
    def __init__(self, secrets: Iterable[str]) -> None:
        super().__init__()
        self._secrets = list(secrets)

    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        message = printable(redact(record.getMessage(), self._secrets)[:_LONGEST_LINE])
        line = f"{stamp} {record.levelname} {message}"
        if record.exc_info:
            line += "\n" + redact(self.formatException(record.exc_info), self._secrets)
        return line


def configure(secrets: Iterable[str], level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(secrets))
    log.handlers[:] = [handler]
    log.setLevel(level)
    log.propagate = False
