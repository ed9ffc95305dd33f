"""A model file holds large arrays in narrow types, and gives them back exactly."""

import io
import json
import zipfile

import numpy as np
import pytest

from lowrank_recsys import InputError
from lowrank_recsys.recommender import _archive

COUNTS = np.arange(5000)
ARRAYS = {
    "stars": (1.0 + COUNTS % 5, np.uint8),
    "half stars": (COUNTS % 10 / 2, np.float16),
    "positions": (COUNTS.astype(np.int32), np.uint16),
    "with a negative one last": (np.append(COUNTS, -1), np.int32),
    "seconds": (1.7e9 + COUNTS, np.int32),
    "seconds after 2038": (2.2e9 + COUNTS, np.float64),
    "table": (np.float32(COUNTS % 1000 / 64).reshape(50, 100), np.float16),
    "tenths": (COUNTS / 10, np.float64),
    "huge": (np.float32(2.0**100 * COUNTS), np.float32),
    "few": (COUNTS[:100], np.int64),
}


@pytest.fixture
def file():
    file = io.BytesIO()
    _archive.write_archive(file, {}, {name: array for name, (array, _) in ARRAYS.items()})
    file.seek(0)
    return file


@pytest.mark.filterwarnings("error")
def test_arrays_are_stored_narrow_and_come_back_as_they_were(file):
    _, header, arrays = _archive.read_archive(file)
    file.seek(0)
    assert header == {}
    with np.load(file) as stored:
        for name, (array, narrow) in ARRAYS.items():
            np.testing.assert_array_equal(arrays[name], array, strict=True)
            np.testing.assert_array_equal(stored[name], array)
            assert stored[name].dtype == narrow, name


@pytest.mark.parametrize("types", [{"stars": "U9999"}, {"half stars": "int64"}, {"gone": "int64"}, {"stars": []}, 7])
def test_types_that_do_not_fit_are_damage(file, types):
    changed = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, json.dumps({"types": types}) if name == "model.json" else old.read(name))
    with pytest.raises(InputError, match="damaged"):
        _archive.read_archive(io.BytesIO(changed.getvalue()))


def test_a_file_that_would_widen_beyond_the_memory_is_refused(monkeypatch):
    file = io.BytesIO()
    _archive.write_archive(file, {}, {"ones": np.ones(100_000)})
    monkeypatch.setattr(_archive, "available_memory", lambda unknown: 400_000)
    with pytest.raises(InputError, match="GB of memory"):
        _archive.read_archive(io.BytesIO(file.getvalue()))
