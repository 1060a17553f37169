"""Checkpoints in an SQLite file: one row per monitor, one transaction per save.

A second table, made when first needed, is the notifier's shelf.
"""

import hashlib
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import log
from pairwatch_agent.standalone.schema import Checkpoint, Ledger, StoreError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"PWch")
_SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE checkpoints (
    name TEXT PRIMARY KEY, ledger TEXT NOT NULL, monitor BLOB NOT NULL, checksum TEXT NOT NULL
);
COMMIT;
"""
_SHELF = "CREATE TABLE IF NOT EXISTS shelf (key TEXT PRIMARY KEY, data BLOB, checksum TEXT)"
_UNTOUCHED = "It was left untouched: restore a backup, or move it away to begin afresh"


class SqliteStore:
    """A `Store` on an open connection. `open_store` makes one."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path, self._connection = path, connection
        self._turn = threading.Lock()
        self.shelf = SqliteShelf(path, connection, self._turn)

    def load(self) -> dict[str, Checkpoint]:
        with self._turn, _reading(self._path):
            (verdict,) = self._connection.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise _damaged(self._path, " ".join(verdict.split()))
            query = "SELECT name, ledger, monitor, checksum FROM checkpoints"
            return {row[0]: self._verified(*row) for row in self._connection.execute(query)}

    def save(self, checkpoints: Sequence[Checkpoint]) -> None:
        with self._turn, _writing(self._path, self._connection):
            for checkpoint in checkpoints:
                self._write(checkpoint)

    def _write(self, checkpoint: Checkpoint) -> None:
        row = checkpoint.name, msgspec.json.encode(checkpoint.ledger).decode(), checkpoint.monitor
        self._connection.execute(
            "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)", (*row, _checksum(*row))
        )

    def _verified(self, name: str, ledger: str, monitor: bytes, checksum: str) -> Checkpoint:
        if not isinstance(monitor, bytes) or checksum != _checksum(name, ledger, monitor):
            raise _damaged(self._path, f"monitor {name!r} fails its checksum")
        try:
            return Checkpoint(name, msgspec.json.decode(ledger, type=Ledger), monitor)
        except msgspec.MsgspecError as error:
            raise _damaged(self._path, f"monitor {name!r}: {error}") from None


class SqliteShelf:
    """Bytes by key, for any thread. It takes turns with the checkpoints on their connection."""

    def __init__(self, path: Path, connection: sqlite3.Connection, turn: threading.Lock) -> None:
        self._path, self._connection, self._turn = path, connection, turn

    def load(self, key: str) -> bytes | None:
        ask = self._connection.execute
        with self._turn, _reading(self._path):
            if not ask("SELECT 1 FROM sqlite_master WHERE name = 'shelf'").fetchall():
                return None
            rows = ask("SELECT data, checksum FROM shelf WHERE key = ?", [key]).fetchall()
        for data, checksum in rows:
            if not isinstance(data, bytes) or checksum != _checksum(key, "", data):
                raise _damaged(self._path, f"{key!r} fails its checksum")
            return data
        return None

    def save(self, key: str, data: bytes) -> None:
        row = key, data, _checksum(key, "", data)
        with self._turn, _writing(self._path, self._connection):
            self._connection.execute(_SHELF)
            self._connection.execute("INSERT OR REPLACE INTO shelf VALUES (?, ?, ?)", row)


@contextmanager
def open_store(path: Path) -> Iterator[SqliteStore]:
    """Lock the file against other agents and open it, making it if need be."""
    with _lock(path):
        if not _holds_state(path) and path.exists():
            log.warning("the state file %s is empty, so every monitor begins afresh", path)
        with _reading(path):
            connection = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
        with closing(connection):
            with _reading(path):
                connection.execute("PRAGMA synchronous = EXTRA")
                if connection.execute("PRAGMA page_count").fetchone() == (0,):
                    connection.executescript(_SCHEMA)
            yield SqliteStore(path, connection)


def peek(path: Path) -> dict[str, Checkpoint]:
    """What the file holds, read without the lock, even while an agent runs on it."""
    if not _holds_state(path):
        return {}
    with _reading(path), closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as reader:
        return SqliteStore(path, reader).load()


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    """Hold SQLite's lock on an empty file beside the state. The OS frees it if the process dies."""
    real = path.resolve()
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        holder = sqlite3.connect(f"{real}.lock", timeout=0.5, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        raise UserError(f"cannot write in {real.parent}, the state's folder: {error}") from None
    with closing(holder):
        try:
            holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise UserError(f"the state file {path} is in use by another agent") from None
            raise UserError(f"cannot lock {real}.lock: {error}") from None
        yield


def _holds_state(path: Path) -> bool:
    """False for a missing or empty file. Reads the header, so SQLite never opens a foreign one."""
    try:
        with path.open("rb") as file:
            header = file.read(100)
    except FileNotFoundError:
        return False
    except OSError as error:
        raise UserError(f"the state file {path} cannot be read: {error.strerror}") from None
    if not header:
        return False
    if not header.startswith(b"SQLite format 3\0") or len(header) < 100:
        raise UserError(f"the state file {path} is damaged or is not a database. {_UNTOUCHED}")
    if int.from_bytes(header[68:72]) != APPLICATION_ID:
        raise UserError(
            f"the state file {path} is another program's database. "
            "It was left untouched: set state to another path"
        )
    version = int.from_bytes(header[60:64])
    if version > VERSION:
        raise UserError(
            f"the state file {path} has format {version}, from a newer pairwatch; this one reads "
            f"format {VERSION}. It was left untouched: upgrade pairwatch"
        )
    return True


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError:
        raise _damaged(path, "its schema is not text") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.removeprefix("SQLITE_").startswith(("BUSY", "CANTOPEN", "FULL", "IOERR", "READON")):
            raise UserError(f"the state file {path} cannot be used: {error}") from None
        raise _damaged(path, str(error)[:200]) from None


@contextmanager
def _writing(path: Path, connection: sqlite3.Connection) -> Iterator[None]:
    try:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            yield
    except sqlite3.Error as error:
        raise StoreError(f"cannot write {path}: {error}") from None


def _damaged(path: Path, problem: str) -> UserError:
    return UserError(f"the state file {path} is damaged ({problem}). {_UNTOUCHED}")


def _checksum(name: str, ledger: str, monitor: bytes) -> str:
    digest = hashlib.sha256(f"{name}\0{ledger}\0".encode())
    digest.update(monitor)
    return digest.hexdigest()
