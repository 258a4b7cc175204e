import io
import json
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lp_resolve_agent.errors import AgentFileError, LPResolveError
from lp_resolve_agent.files import archive

CONTENTS = {
    "table": np.asfortranarray(np.arange(6.0).reshape(2, 3)),
    "nested": {"flags": np.array([True, False]), "none": np.empty((0, 2), dtype=np.int32)},
    "plain": [1, "é", None, -np.inf, 2**100],
}


def written(contents=CONTENTS):
    file = io.BytesIO()
    archive.write(file, contents)
    return file.getvalue()


def repacked(changes, compression=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(written())) as old, zipfile.ZipFile(file, "w") as new:
        for name, data in ({name: old.read(name) for name in old.namelist()} | changes).items():
            new.writestr(name, data, compression)
    return file


def npy(array):
    file = io.BytesIO()
    np.save(file, array, allow_pickle=True)
    return file.getvalue()


def test_contents_come_back_even_if_repacked():
    np.testing.assert_equal(archive.read(io.BytesIO(written())), CONTENTS)
    np.testing.assert_equal(archive.read(repacked({}, zipfile.ZIP_DEFLATED)), CONTENTS)


def test_a_name_without_a_suffix_gets_zip_and_folders_are_made(tmp_path):
    archive.write(tmp_path / "runs" / "best model", CONTENTS)
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["best model.zip"]
    np.testing.assert_equal(archive.read(tmp_path / "runs" / "best model"), CONTENTS)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "agent.zip"
    archive.write(path, CONTENTS)
    with pytest.raises(ValueError, match="Object arrays"):
        archive.write(path, {"first": np.ones(9), "second": np.array([object()])})
    assert path.read_bytes() == written() and list(tmp_path.iterdir()) == [path]


def test_wrong_places_are_explained(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        archive.read(tmp_path / "missing")
    with pytest.raises(AgentFileError, match="not an ordinary file"):
        archive.read(tmp_path)
    with pytest.raises(LPResolveError, match="folder"):
        archive.write(f"{tmp_path}/", CONTENTS)
    with pytest.raises(LPResolveError, match="binary mode"):
        archive.write(io.StringIO(), CONTENTS)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (io.BytesIO(), "is empty"),
        (io.BytesIO(pickle.dumps({})), "not a saved agent"),
        (io.BytesIO(written()[:-30]), "cut off"),
        (repacked({"policy.pth": b""}), "Stable-Baselines3"),
        (repacked({"agent.json": "[]"}), "not a saved agent"),
        (repacked({"agent.json": "[" * 100_000}), "damaged"),
        (
            repacked({"agent.json": json.dumps({"format": archive.FORMAT, "version": 99})}),
            "Upgrade",
        ),
        (repacked({"arrays/0.npy": npy(np.array([print]))}), "other than numbers"),
    ],
)
def test_foreign_and_newer_files_are_explained(file, message):
    with pytest.raises(AgentFileError, match=message):
        archive.read(file)


def test_sizes_are_checked_before_memory_is_taken():
    boastful = npy(np.zeros(1)).replace(b"(1,), }" + b" " * 8, b"(999999999,), }")
    files = {
        "does not match its size": repacked({"arrays/0.npy": boastful}),
        "size limits": repacked({"arrays/0.npy": bytes(70 * 2**20)}, zipfile.ZIP_DEFLATED),
    }
    for message, file in files.items():
        tracemalloc.start()
        with pytest.raises(AgentFileError, match=message):
            archive.read(file)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**22


@settings(max_examples=300)
@given(st.integers(0, len(written()) - 1), st.integers(0, 8), st.binary(max_size=8))
def test_a_damaged_file_is_refused_or_reads_the_same(start, removed, inserted):
    data = written()
    try:
        contents = archive.read(io.BytesIO(data[:start] + inserted + data[start + removed :]))
    except AgentFileError:
        return
    np.testing.assert_equal(contents, CONTENTS)


def test_every_cut_and_every_flipped_byte_is_refused_or_harmless():
    data = written()
    for place in range(len(data)):
        with pytest.raises(AgentFileError):
            archive.read(io.BytesIO(data[:place]))
        flipped = data[:place] + bytes([data[place] ^ 0x41]) + data[place + 1 :]
        try:
            contents = archive.read(io.BytesIO(flipped))
        except AgentFileError:
            continue
        np.testing.assert_equal(contents, CONTENTS)


def test_errors_name_the_users_path(tmp_path, monkeypatch):
    def refuse(path, *_):
        raise PermissionError(13, "Permission denied", str(path))

    archive.write(tmp_path / "agent.zip", {})
    monkeypatch.setattr(type(tmp_path), "open", refuse)
    with pytest.raises(AgentFileError, match=r"agent\.zip' cannot be read \(Permission denied"):
        archive.read(tmp_path / "agent.zip")
    with pytest.raises(PermissionError, match=r"Permission denied.*other\.zip"):
        archive.write(tmp_path / "other.zip", {})


def test_a_save_removes_dead_drafts_and_no_live_one(tmp_path, monkeypatch):
    def interleaved(file, *contents):
        monkeypatch.undo()
        archive._write_archive(file, *contents)
        file.flush()
        archive.write(tmp_path / "second.zip", {})

    (tmp_path / ".0123456789abcdef.part").write_text("from a killed save")
    (tmp_path / "film.part").write_text("the user's")
    monkeypatch.setattr(archive, "_write_archive", interleaved)
    archive.write(tmp_path / "first.zip", {})
    assert {path.name for path in tmp_path.iterdir()} == {"first.zip", "second.zip", "film.part"}
