import datetime
import gzip
import io
import json
import os
import pickle
import threading
import zipfile
from uuid import UUID

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice
from lowrank_recsys.recommender import _archive


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.rsvm"


@pytest.fixture
def saved(small_fit, path):
    small_fit.save(path)
    return path


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def rewrite(path, name, change, compression=zipfile.ZIP_STORED):
    """Replace one member by what `change` makes of it, or drop it if that is None. Checksums stay right."""
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    old = json.loads(members[name]) if name.endswith("json") else np.load(io.BytesIO(members[name]))
    new = change(old)
    members[name] = npy(new) if isinstance(new, np.ndarray) else json.dumps(new) if isinstance(new, dict) else new
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            if content is not None:
                archive.writestr(member, content, compression if member == name else zipfile.ZIP_STORED)


@pytest.mark.parametrize(
    "ids",
    [
        [3, -1, 2**63 - 1],
        [2**63, 2**53 + 1, 10**30],
        ["007", "7", "NA"],
        [7, "7", 7.5],
        ["", "a\0b", "a\0c", "line\nbreak", "映画 🎬", "\udc80", "\ud83c\udfac", "🎬"],
        [1.0, 2.5, 1e300],
        [(1, "a"), (1, ("b", 2.5)), True],
        [UUID(int=1), str(UUID(int=2)), (UUID(int=3), "a")],
    ],
)
def test_ids_keep_their_values_and_types(trainset_of, path, ids):
    rows = [(user, item, 1 + (u + 2 * i) % 5) for u, user in enumerate(ids) for i, item in enumerate(ids) if u != i]
    model = RSVM(random_state=0).fit(trainset_of(rows))
    model.save(path)
    loaded = RSVM.load(path)
    assert repr(loaded.users_.tolist()) == repr(ids)
    assert sorted(map(repr, loaded.items_.tolist())) == sorted(map(repr, ids))
    assert loaded.test(rows) == model.test(rows)
    assert loaded.recommend()["item"].tolist() == ids


@pytest.mark.parametrize("value", [datetime.date(2020, 1, 1), b"bytes", float("inf"), (1, None)])
def test_an_id_that_cannot_be_stored_is_named(trainset_of, path, value):
    with pytest.raises(InputError, match=r"user id .* cannot be stored"):
        RSVM().fit(trainset_of([(value, 1, 2), ("b", 1, 4)])).save(path)
    assert not list(path.parent.iterdir())


def test_settings_come_back(small, path):
    RSVM(penalty="schatten", s=np.float32(0.25), max_rank=np.int64(3), random_state=7).fit(small).save(path)
    assert repr(RSVM.load(str(path))) == "RSVM(penalty='schatten', s=0.25, max_rank=3, random_state=7)"


def test_the_new_settings_come_back(shop, path):
    RSVM(n_sweeps=30, use_time=False, random_state=7).fit(shop.ratings).save(path)
    assert repr(RSVM.load(path)) == "RSVM(n_sweeps=30, use_time=False, random_state=7)"


def test_titles_last_through_update_and_another_save(model, path):
    model.save(path, titles=pd.Series({"501": "Amélie\n[b]", 500: 1984, 502: None, 9999: "Unknown"}))
    RSVM.load(path).update([(100, 777, 3)]).save(path)
    assert RSVM.load(path).titles_.to_dict() == {500: "1984", 501: "Amélie\n[b]"}
    with pytest.warns(Notice, match="No title is kept"):
        model.save(path, titles={"x": "y"})
    assert RSVM.load(path).titles_ is None


def test_numpy_reads_the_file_without_pickle(saved, small):
    with np.load(saved, allow_pickle=False) as archive:
        assert json.loads(archive["format.json"]) == {"format": "lowrank-recsys model", "version": 3}
        assert sorted(archive["ratings/data"]) == sorted(small["rating"])


def test_an_interrupted_save_leaves_the_earlier_file(saved, model, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_bad_paths(model, tmp_path):
    for use in (model.save, RSVM.load):
        with pytest.raises(InputError, match="does not exist"):
            use(tmp_path / "missing" / "model")
        with pytest.raises(InputError, match="is a folder"):
            use(tmp_path)


def test_file_objects_hold_the_same_bytes_as_a_path(model, saved, small, tmp_path):
    buffer = io.BytesIO()
    buffer.write(b"before")
    model.save(buffer)
    assert buffer.getvalue() == b"before" + saved.read_bytes()
    buffer.seek(len(b"before"))
    with gzip.open(tmp_path / "model.gz", "wb") as packed:
        model.save(packed)
    reading, writing = os.pipe()

    def send():
        with os.fdopen(writing, "wb") as pipe:
            model.save(pipe)

    threading.Thread(target=send).start()
    with gzip.open(tmp_path / "model.gz") as packed, os.fdopen(reading, "rb") as pipe:
        for file in (buffer, packed, pipe):
            assert RSVM.load(file).predict_frame(small).equals(model.predict_frame(small))
            assert not file.closed


def test_bad_file_objects(model, saved):
    with saved.open("rb") as reader, saved.open("ab") as writer:
        for use, wrong in [(model.save, reader), (RSVM.load, writer)]:
            for file in (wrong, io.StringIO(), None, saved.read_bytes()):
                with pytest.raises(InputError, match="open in mode"):
                    use(file)
    with pytest.raises(InputError, match="file object is damaged or cut short"):
        RSVM.load(io.BytesIO(saved.read_bytes()[:-9]))
    with pytest.raises(InputError, match="file object is empty"):
        RSVM.load(io.BytesIO())


@pytest.mark.parametrize("kind", ["times and attributes", "clicks with times and attributes"])
def test_any_array_that_is_missing_or_cut_is_damage(model_of, path, kind):
    model_of(kind).save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    for name in names:
        path.write_bytes(whole)
        rewrite(path, name, lambda _: None)
        with pytest.raises(InputError, match="damaged"):
            RSVM.load(path)
    for name in ("times/seconds.npy", "item_attributes/indptr.npy"):
        path.write_bytes(whole)
        rewrite(path, name, lambda array: array[1:])
        with pytest.raises(InputError, match="damaged"):
            RSVM.load(path)


def test_foreign_files(path):
    other = io.BytesIO()
    np.savez(other, factors=np.ones(3))
    contents = {b"": "empty", b"user,item,rating\n": "not a", other.getvalue(): "not a", pickle.dumps({}): "pickle"}
    for content, cause in contents.items():
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            RSVM.load(path)


def test_a_newer_file_says_to_upgrade(saved):
    rewrite(saved, "format.json", lambda stamp: stamp | {"version": 4})
    with pytest.raises(InputError, match=r"version 4, newer .* Upgrade"):
        RSVM.load(saved)


def test_a_file_cut_short_anywhere_is_damaged(saved):
    whole = saved.read_bytes()
    for length in np.geomspace(4, len(whole) - 1, 30).astype(int):
        saved.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut short"):
            RSVM.load(saved)


def test_a_changed_byte_is_refused_or_harmless(saved, small_fit, small):
    whole, expected, refused = saved.read_bytes(), small_fit.predict_frame(small), 0
    rng = np.random.default_rng(0)
    # The zip directory at the end has no checksum, so it gets half of the tries.
    for at in [*rng.integers(len(whole), size=60), *(len(whole) - rng.integers(1, 1500, size=60))]:
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ rng.integers(1, 256)]) + whole[at + 1 :])
        try:
            assert RSVM.load(saved).predict_frame(small).equals(expected)
        except InputError:
            refused += 1
    assert refused > 60


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("format.json", lambda stamp: stamp | {"version": "1"}),
        ("model.json", lambda header: "[]"),
        ("model.json", lambda header: header | {"kind": "other"}),
        ("model.json", lambda header: header | {"users": header["users"][1:]}),
        ("model.json", lambda header: header | {"items": [1] * 30}),
        ("model.json", lambda header: header | {"scale": [5, 1]}),
        ("model.json", lambda header: header | {"titles": ["one"]}),
        ("model.json", lambda header: header | {"settings": []}),
        ("ratings/data.npy", lambda array: None),
        ("ratings/data.npy", lambda array: array * np.nan),
        ("ratings/data.npy", lambda array: array.astype(object)),
        ("ratings/data.npy", lambda array: npy(np.ones(1)).replace(b"(1,), }" + b" " * 12, b"(1000000000000,), }")),
        ("ratings/indices.npy", lambda array: array + 1),
        ("ratings/indices.npy", lambda array: array[::-1]),
        ("ratings/indptr.npy", lambda array: array[::-1]),
        ("model.json", lambda header: header | {"lists": header["lists"] | {"signals": ["factors", "other"]}}),
        ("model.json", lambda header: header | {"lists": header["lists"] | {"traits": []}}),
        ("lists/factors/vectors.npy", lambda array: array[1:]),
        ("lists/factors/vectors.npy", lambda array: array[:, 1:]),
        ("lists/neighbours/links/indices.npy", lambda array: array + 30),
        ("lists/ranker/linear.npy", lambda array: array[1:]),
    ],
)
def test_parts_that_do_not_fit_are_damage(saved, name, change):
    rewrite(saved, name, change)
    with pytest.raises(InputError, match="damaged"):
        RSVM.load(saved)


def test_a_member_that_would_unpack_beyond_the_file_is_not_unpacked(saved):
    rewrite(saved, "ratings/data.npy", lambda _: np.zeros(10**6), zipfile.ZIP_DEFLATED)
    with pytest.raises(InputError, match="more than it can hold"):
        RSVM.load(saved)


def test_sizes_past_the_limits_are_refused(saved, model, monkeypatch):
    monkeypatch.setattr(_archive, "MOST_HEADER_BYTES", 100)
    with pytest.raises(InputError, match="too large"):
        RSVM.load(saved)
    with pytest.raises(InputError, match="the most a model file holds"):
        model.save(saved)
    monkeypatch.setattr(_archive, "available_memory", lambda unknown: 100)
    with pytest.raises(InputError, match="of memory"):
        RSVM.load(saved)
