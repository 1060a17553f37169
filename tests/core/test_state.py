"""Saved state: every format opens whole, and anything else is refused by name."""

import gzip
import json
import pickle
import struct
import zlib
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch import Monitor, StateError
from pairwatch.storage.codec import FORMAT, MAGIC
from pairwatch.storage.tags import CLASSES
from tests.core.cases import CASES, product
from tests.core.streams import DATA, fed

GOOD = fed("gmd", *CASES["gmd"].rows(450)).to_bytes()


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_format_opens_and_goes_on(version):
    folder = DATA / f"format{version}"
    for name, expected in json.loads((folder / "readings.json").read_text()).items():
        data = gzip.decompress((folder / f"{name.replace(' ', '-')}.gz").read_bytes())
        monitor = Monitor.from_bytes(data, CASES[name].kernel)
        found = json.loads(json.dumps(asdict(monitor.reading())))
        for key, value in expected.items():
            wanted = pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
            assert found[key] == wanted, (name, key)
        monitor.update(*CASES[name].rows(4000, seed=1, change_at=0))
        assert (monitor.n, monitor.reading().status) == (expected["n"] + 4000, "crossed")


def test_the_fixtures_hold_every_stored_class():
    files = (DATA / f"format{FORMAT}").glob("*.gz")
    stored = b"".join(gzip.decompress(path.read_bytes()) for path in files)
    assert [cls for cls in CLASSES if f'{{"{cls.__name__}":'.encode() not in stored] == []


def test_a_longer_history_than_is_now_kept_opens_whole(monkeypatch):
    x = np.random.default_rng(0).normal(size=4_000_000)
    with monkeypatch.context() as patch:
        patch.setattr("pairwatch.detectors.history.MAX_POINTS", 600)
        saved = fed("variance", x)
    monitor = Monitor.from_bytes(saved.to_bytes())
    assert monitor.history() == saved.history()
    monitor.update(x[:20_000])
    assert len(saved.history()) > 400 >= len(monitor.history())
    assert monitor.history()[0] == saved.history()[0]


@given(st.integers(0, len(GOOD) - 1), st.integers(1, 255))
def test_any_changed_byte_or_cut_is_noticed(at, flip):
    for data in (GOOD[:at] + bytes([GOOD[at] ^ flip]) + GOOD[at + 1 :], GOOD[:at]):
        with pytest.raises(StateError):
            Monitor.from_bytes(data)


NAMES = st.sampled_from(["array", "given", "eval", "State", "Settings", "statistic"])
TREES = st.recursive(
    st.none() | st.integers() | NAMES,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=2),
)


@given(TREES)
def test_a_sound_frame_around_nonsense_is_refused(tree):
    header = json.dumps(tree).encode()
    body = struct.pack("<I", len(header)) + header
    with pytest.raises(StateError):
        Monitor.from_bytes(struct.pack("<8sII", MAGIC, FORMAT, zlib.crc32(body)) + body)


def test_newer_and_foreign_files_are_named(tmp_path):
    path = tmp_path / "state"
    path.write_bytes(GOOD[:8] + struct.pack("<I", FORMAT + 1) + GOOD[12:])
    with pytest.raises(StateError, match="newer pairwatch"):
        Monitor.load(path)
    path.write_bytes(pickle.dumps(list(range(99))))
    with pytest.raises(StateError, match="state: this is not saved pairwatch state"):
        Monitor.load(path)


def test_a_kernel_is_never_imported_from_state():
    data = fed(product, [1.0, 2.0]).to_bytes()
    with pytest.raises(StateError, match=r"tests\.core\.cases:product; pass it as kernel="):
        Monitor.from_bytes(data)
    with pytest.raises(StateError, match="not of builtins:max"):
        Monitor.from_bytes(data, max)
    assert Monitor.from_bytes(data, "tests.core.cases:product").reading().estimate == 2


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    path = tmp_path / "state"
    path.write_bytes(GOOD)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        Monitor("mmd").save(path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, GOOD)]
