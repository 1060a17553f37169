"""Saved state: every format opens whole, and anything else is refused by name."""

import gzip
import json
import pickle
import struct
import zlib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch import Monitor, StateError
from pairwatch.errors import NewerStateError
from pairwatch.settings import STATISTICS
from pairwatch.statistics.statistic import look_up
from pairwatch.storage.codec import MAGIC, PREFIX
from pairwatch.storage.upgrades import UPGRADES, latest_format
from pairwatch.value import TAGS
from tests.core.cases import CASES, STORED_CASES, product
from tests.core.streams import DATA, fed

FORMAT = latest_format()
FOLDERS = sorted(path.parent for path in DATA.glob("format*/**/readings.json"))
GOOD = fed("gmd", *CASES["gmd"].rows(450)).to_bytes()


def roughly(value):
    if isinstance(value, dict):
        return {key: roughly(each) for key, each in value.items()}
    return pytest.approx(value, rel=1e-4) if isinstance(value, float) else value


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_every_format_opens_and_goes_on(folder):
    for name, expected in json.loads((folder / "readings.json").read_text()).items():
        data = gzip.decompress((folder / f"{name.replace(' ', '-')}.gz").read_bytes())
        monitor = Monitor.from_bytes(data, STORED_CASES[name].kernel)
        found = json.loads(json.dumps(asdict(monitor.reading())))
        assert {key: found[key] for key in expected} == roughly(expected), name
        monitor.update(*STORED_CASES[name].rows(4000, seed=1, change_at=0))
        assert (monitor.n, monitor.reading().status) == (expected["n"] + 4000, "crossed")


@pytest.fixture
def tags():
    """Every tag, now that each statistic is loaded."""
    assert all(map(look_up, STATISTICS))
    return TAGS


def test_the_tags_and_their_fields_are_as_pinned(tags):
    """`tags.txt` may gain a field that has a default, or a format. It never loses a line."""
    formats = [f"format {number}" for number in range(1, FORMAT + 1)]
    found = sorted(f"{tag.name}.{key}" for tag in tags.values() for key in tag.fields.values())
    assert formats + found == Path(__file__).with_name("tags.txt").read_text().splitlines()


@pytest.mark.parametrize("path", sorted((DATA / "format1").glob("*.gz")), ids=lambda p: p.stem)
def test_what_was_opened_is_written_as_it_was(path):
    data = gzip.decompress(path.read_bytes())
    case = CASES[path.stem.replace("-", " ")]
    assert Monitor.from_bytes(data, case.kernel).to_bytes() == data


def edited(data, old, new):
    """The same state with other text in its header, and a checksum that fits."""
    _, version, _, length = PREFIX.unpack_from(data)
    header = data[PREFIX.size : PREFIX.size + length].replace(old, new)
    body = struct.pack("<I", len(header)) + header + data[PREFIX.size + length :]
    return struct.pack("<8sII", MAGIC, version, zlib.crc32(body)) + body


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"alpha":', b'"beta":0.2,"alpha":'),
        (b'"share":', b'"tilt":1,"share":'),
        (b'"Lagged"', b'"Sketch"'),
        (b'"gm"', b'"better"'),
        (b'"gmd"', b'"trimmed_mean"'),
    ],
)
def test_an_unknown_field_tag_or_setting_is_called_newer_and_not_damaged(old, new):
    with pytest.raises(NewerStateError, match="saved by a newer release") as raised:
        Monitor.from_bytes(edited(GOOD, old, new))
    assert "damaged" not in str(raised.value)


def test_an_upgrade_converts_older_state_and_only_that():
    def doubled_alpha(header):
        header[0]["Settings"]["alpha"] *= 2
        return header

    UPGRADES.append(doubled_alpha)
    try:
        again = Monitor.from_bytes(Monitor.from_bytes(GOOD).to_bytes())
    finally:
        UPGRADES.pop()
    assert again.settings.alpha == 0.1


def test_a_new_file_is_private_and_an_old_one_keeps_its_mode(tmp_path):
    path = tmp_path / "state"
    Monitor("mmd").save(path)
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o640)
    Monitor("mmd").save(path)
    assert path.stat().st_mode & 0o777 == 0o640


def test_the_fixtures_hold_every_stored_class(tags):
    files = (DATA / f"format{FORMAT}").rglob("*.gz")
    stored = b"".join(gzip.decompress(path.read_bytes()) for path in files)
    assert [tag for tag in tags if f'{{"{tag}":'.encode() not in stored] == []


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
    with pytest.raises(StateError, match="newer release"):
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
