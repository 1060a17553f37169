"""Checkpoints in an SQLite file: one row per monitor, one transaction per save.

A second table, made when first needed, is the blob store.
"""

import hashlib
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from pairwatch.errors import NewerStateError, StateError
from pairwatch_agent import stored
from pairwatch_agent.errors import StoreError, UserError
from pairwatch_agent.logs import log
from pairwatch_agent.standalone.schema import Checkpoint, CheckpointMeta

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
_BLOB_TABLE = "CREATE TABLE IF NOT EXISTS shelf (key TEXT PRIMARY KEY, data BLOB, checksum TEXT)"
_INSERT = "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)"
_UNTOUCHED = "It was left untouched: restore a backup, or move it away to begin afresh"


class SqliteStore:
    """The checkpoints in an open file. `open_store` makes one."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path, self._connection = path, connection
        self._turn = threading.Lock()
        self.blobs = SqliteBlobStore(path, connection, self._turn)

    def load(self) -> dict[str, Checkpoint]:
        ask = self._connection.execute
        with self._turn, _reading(self._path):
            (outcome,) = ask("PRAGMA integrity_check(1)").fetchone()
            if outcome != "ok":
                raise _damaged(self._path, " ".join(outcome.split()))
            if len(ask("PRAGMA table_info(checkpoints)").fetchall()) > 4:
                raise stored.newer("an unknown column")
            rows = ask("SELECT name, ledger, monitor, checksum FROM checkpoints")
            return {row[0]: self._verified(*row) for row in rows}

    def save(self, checkpoints: Iterable[Checkpoint]) -> None:
        """Make all of these durable or none, and leave the others alone. Raises StoreError."""
        with self._turn, _writing(self._path, self._connection):
            for name, meta, monitor in checkpoints:
                row = name, msgspec.json.encode(meta).decode(), monitor
                self._connection.execute(_INSERT, (*row, _checksum(*row)))

    def delete(self, names: Iterable[str]) -> None:
        """Remove all of these rows or none. Raises StoreError."""
        with self._turn, _writing(self._path, self._connection):
            for name in names:
                self._connection.execute("DELETE FROM checkpoints WHERE name = ?", [name])

    def _verified(self, name: str, meta: str, monitor: bytes, checksum: str) -> Checkpoint:
        if not isinstance(monitor, bytes) or checksum != _checksum(name, meta, monitor):
            raise _damaged(self._path, f"monitor {name!r} fails its checksum")
        return Checkpoint(name, stored.read(meta, CheckpointMeta, msgspec.json.decode), monitor)


class SqliteBlobStore:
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
            self._connection.execute(_BLOB_TABLE)
            self._connection.execute("INSERT OR REPLACE INTO shelf VALUES (?, ?, ?)", row)


@contextmanager
def open_store(path: Path) -> Iterator[SqliteStore]:
    """Lock the file against other agents and open it, making it if need be."""
    with _lock(path):
        if not _holds_state(path) and path.exists():
            log.warning("the state file %s is empty, so every monitor begins afresh", path)
        if not path.exists():
            with suppress(OSError):  # SQLite will name the cause.
                path.touch(0o600)  # It holds rows of data. SQLite gives its journal the same mode.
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
    with _reading(path):
        stored.check_format(int.from_bytes(header[60:64]), VERSION)
    return True


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except NewerStateError as error:
        raise stored.upgrade_needed(f"the state file {path}", error) from None
    except StateError as error:
        raise _damaged(path, str(error)) from None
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


def _checksum(name: str, meta: str, monitor: bytes) -> str:
    digest = hashlib.sha256(f"{name}\0{meta}\0".encode())
    digest.update(monitor)
    return digest.hexdigest()
