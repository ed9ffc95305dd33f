"""JSON, Parquet, spreadsheets, archives, folders, standard input and the limits."""

import bz2
import gzip
import io
import lzma
import shutil
import sys
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from lowrank_recsys import InputError, load_ratings
from lowrank_recsys._core.threads import limit_threads
from lowrank_recsys.data import _limits


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    data = io.BytesIO()
    with pd.ExcelWriter(data) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return data.getvalue()


def as_csv(table):
    return table.to_csv(index=False).encode()


def dated(table):
    return table.assign(timestamp=pd.to_datetime(table.timestamp, unit="s"))


FORMS = {
    "gzip": lambda table: gzip.compress(as_csv(table)),
    "bzip2": lambda table: bz2.compress(as_csv(table)),
    "xz": lambda table: lzma.compress(as_csv(table)),
    "zip": lambda table: zipped(**{"x.csv": as_csv(table), "__MACOSX/._x.csv": "", "README.txt": "about"}),
    "gzip in zip": lambda table: zipped(**{"a/ratings.csv.gz": gzip.compress(as_csv(table)), "a/tags.csv": "x"}),
    "parquet": lambda table: dated(table).to_parquet(),
    "parquet with an index": lambda table: table.set_index(["user", "item"]).to_parquet(),
    "parquet in zip": lambda table: zipped(data=table.to_parquet()),
    "xlsx": lambda table: workbook(About=pd.DataFrame({"note": ["x"] * 300}), Data=dated(table)),
    "json lines": lambda table: table.to_json(orient="records", lines=True),
    "json lines, utf-16": lambda table: table.to_json(orient="records", lines=True).encode("utf-16"),
    **{
        f"json {orient}": lambda table, orient=orient: table.to_json(orient=orient, indent=orient == "records")
        for orient in ("records", "columns", "index", "split", "values")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_content_decides_the_format(form, table, load):
    assert_frame_equal(load(FORMS[form](table)).frame, table)


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip", "parquet", "xlsx", "json lines", "json records"])
def test_truncated_file_is_refused(form, table, load):
    with pytest.raises(InputError, match="truncated"):
        load(FORMS[form](table)[:-25])


@pytest.mark.parametrize("form", ["gzip", "zip", "parquet", "xlsx"])
def test_damage_anywhere_is_refused_cleanly(form, table, load):
    content, refused = FORMS[form](table), 0
    for at in range(0, len(content), len(content) // 40):
        try:
            load(content[:at] + b"\xff\xfe" + content[at + 2 :])
        except InputError:
            refused += 1
    assert refused > 5


@pytest.mark.parametrize("form", ["gzip", "zip", "parquet", "json lines"])
def test_standard_input(form, table, monkeypatch):
    content = FORMS[form](table)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content.encode() if form[0] == "j" else content)))
    assert_frame_equal(load_ratings("-").frame, table)


def test_open_text_file(table, load):
    assert_frame_equal(load(io.StringIO(table.to_csv())).frame, table)


def test_long_ids_survive_beside_nulls(load):
    frame = pd.DataFrame({"user": pd.array([2**53 + 1, None, 2**53], "Int64"), "item": "007", "rating": [1, 2, 3]})
    for content in (frame.to_parquet(), frame.to_json(orient="records", lines=True), frame):
        assert load(content).frame.to_numpy().tolist() == [[2**53 + 1, "007", 1], [2**53, "007", 3]]


def test_sheet_option_and_row_numbers(table, load):
    spoiled = table.astype({"rating": object})
    spoiled.loc[4, "rating"] = "great"
    book = workbook(Good=table, Bad=spoiled)
    assert any("sheet=" in text for text in load(book).notices)
    with pytest.raises(InputError, match="row 8: the rating 'great'"):
        load(book, sheet="Bad")


def test_movielens_folder_and_its_archives(table, load, tmp_path):
    folder = tmp_path / "set" / "ml"
    folder.mkdir(parents=True)
    table.to_csv(folder / "u.data", sep="\t", header=False, index=False)
    table[:9].to_csv(folder / "u1.base", sep="\t", header=False, index=False)
    archives = [tmp_path / shutil.make_archive(tmp_path / "ml", kind, folder.parent) for kind in ("zip", "gztar")]
    for source in (folder, folder.parent, *archives):
        assert_frame_equal(load(source).frame, table)
        assert len(load(source, member="u1.base")) == 9


@pytest.mark.parametrize("write", ["to_parquet", "to_csv"])
def test_folder_of_parts(write, table, load, tmp_path):
    for part in range(12):
        getattr(table[5 * part : 5 * part + 5], write)(tmp_path / f"part.{part}.{write[3:]}", index=False)
    (tmp_path / "_SUCCESS").touch()
    assert_frame_equal(load(tmp_path).frame, table)
    getattr(table.iloc[:, ::-1], write)(tmp_path / f"part.12.{write[3:]}", index=False)
    with pytest.raises(InputError, match="other columns"):
        load(tmp_path)


def test_partition_folders_are_columns(table, load, tmp_path):
    table.to_parquet(tmp_path / "set", partition_cols=["user"], index=False)
    assert_frame_equal(load(tmp_path / "set").frame, table)


def test_unrelated_files_are_not_joined(table, load):
    with pytest.raises(InputError, match=r"test.parquet.*train.parquet.*member="):
        load(zipped(**{"train.parquet": table.to_parquet(), "test.parquet": table.to_parquet()}))


@pytest.mark.parametrize(("source", "hint"), [("ml100k", "ml-100k"), ("no/such.csv", "demo"), ("s3://a/b", "Download")])
def test_missing_source(source, hint):
    with pytest.raises(InputError, match=hint):
        load_ratings(source)


def test_missing_extra_is_named(table, load, monkeypatch):
    content = table.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"\[parquet\]"):
        load(content)


def test_long_line_and_too_many_columns(load):
    with pytest.raises(InputError, match="line 2: longer than the limit"):
        load(b"1,2,3\n" + b"x" * (_limits.LINE_BYTES + 1))
    with pytest.raises(InputError, match="more fields than the limit"):
        load(b"1," * _limits.COLUMNS)


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(x=data)])
def test_unpacking_is_limited(pack, load, monkeypatch):
    monkeypatch.setattr(_limits, "PACKING_RATIO_FROM_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        load(pack(b"1,1,1\n" * 100_000))


def test_far_cell_in_a_sheet_is_refused(load):
    import openpyxl

    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(data)
    with pytest.raises(InputError, match=r"XFD1000000.*limit"):
        load(data.getvalue())


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_saved_sparse_matrix(form, load):
    matrix, file = sparse.coo_array(([1.0, 4.0, 2.0], ([0, 0, 3], [1, 2, 0])), shape=(5, 4)), io.BytesIO()
    sparse.save_npz(file, matrix.asformat(form))
    for content in (file.getvalue(), gzip.compress(file.getvalue())):
        assert load(content).to_sparse().toarray().tolist() == matrix.toarray().tolist()


@pytest.mark.parametrize(
    "arrays",
    [
        {"ratings": [1, 2]},
        {"format": "csr", "shape": [1, 2], "data": [1.0], "indices": [9], "indptr": [0, 1]},
        {"format": "csr", "shape": [1, 2], "data": [{}], "indices": [0], "indptr": [0, 1]},
    ],
)
def test_other_numpy_archives_are_refused(arrays, load):
    np.savez(file := io.BytesIO(), **arrays)
    with pytest.raises(InputError, match=r"no sparse matrix.*save_npz"):
        load(file.getvalue())


def test_the_loader_obeys_the_thread_limit(table, load, small_blocks, monkeypatch):
    started = []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    for limit in (1, 2):
        with limit_threads(limit):
            load(table.to_csv())
        assert bool(started) == (limit > 1)


def test_ids_that_parquet_keeps_as_a_range(load):
    frame = pd.DataFrame({"item": [7, 7, 8], "rating": [1, 2, 3]}, index=pd.RangeIndex(10, 16, 2, name="user"))
    assert load(frame.to_parquet()).frame.to_numpy().tolist() == [[10, 7, 1], [12, 7, 2], [14, 8, 3]]
