"""Text files: separators, headers, encodings, and what the part after the sample may hold."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from lowrank_recsys import InputError
from lowrank_recsys.data._readers import plain as _plain


def rows_of(ratings):
    return list(ratings.frame[["user", "item", "rating"]].itertuples(index=False, name=None))


def headless(text):
    return text.partition("\n")[2]


SAME = {
    "as is": lambda text: text,
    "no header": headless,
    **{f"separator {mark!r}": lambda text, mark=mark: text.replace(",", mark) for mark in (";", "\t", "|", " ", ", ")},
    **{
        f"no header, separator {mark!r}": lambda text, mark=mark: headless(text).replace(",", mark)
        for mark in ("::", "\t\t", ":", " \t  ", ",,")
    },
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal commas, spaces": lambda text: headless(text).replace(",", " ").replace(".", ","),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.split()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n") + ",,,\n",
    "no last line end": str.rstrip,
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "commented header": lambda text: "# " + text.replace(",", " "),
    "markdown": lambda text: "".join(f"| {line.replace(',', ' | ')} |\n" for line in text.split()).replace(
        "\n", "\n|---|---|---|---|\n", 1
    ),
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("change", SAME)
def test_spelling_changes_nothing(change, table, load):
    ratings = load(SAME[change](table.to_csv(index=False, lineterminator="\n")))
    assert_frame_equal(ratings.frame, table)
    assert ratings.notices == ()


@pytest.mark.parametrize(
    ("above", "below", "notice"),
    [
        ("Report,,,\n,,,\n", "", "1 line above"),
        ("# Exported, today\nYear,2024\n", "", "2 lines above"),
        ("", "Total,6000,150,\n", "1 line below"),
        ("```csv\n", "```\n", "1 line below"),
        ("", "# the end\n", "1 line of comment"),
        ("", ",7,3,1600000000\n", "1 row with no user id"),
        ("", "x,7,n/a,\ny,8,,1600000000\n", "2 rows with no rating"),
    ],
)
def test_what_is_left_out_is_counted(above, below, notice, table, load):
    ratings = load(above + table.to_csv(index=False) + below)
    assert_frame_equal(ratings.frame, table)
    assert any(notice in text for text in ratings.notices)


def test_matrix_market_size_line_is_no_rating(load):
    ratings = load("%%MatrixMarket matrix coordinate real general\n% note\n9 9 2\n1 2 3\n2 1 4\n")
    assert rows_of(ratings) == [(1, 2, 3), (2, 1, 4)]


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Zoë Müßig"), ("cp1251", "Екатерина Смирнова")])
def test_legacy_code_page_is_guessed_aloud(encoding, name, load):
    ratings = load(f"user,item,rating\n{name},1,2\nAnn,1,3\n".encode(encoding))
    assert ratings.frame.user[0] == name
    assert encoding in ratings.notices[0] and "encoding=" in ratings.notices[0]


def test_given_encoding_is_obeyed(load):
    data = "user,item,rating\nAnn,1,3\nŁukasz,1,2\n".encode("cp1250")
    assert load(data, encoding="cp1250").frame.user[1] == "Łukasz"
    with pytest.raises(InputError, match="line 3: not valid utf-8"):
        load(data, encoding="utf-8")


def test_ids_keep_their_identity(load):
    ids = ["007", "7", "+7", "-0", "0", "NA", "null", "1e3", "1000", "映画", "a\u2400b", "18446744073709551616"]
    ratings = load("".join(f"{2**53 + at},{item},{at % 5}\n" for at, item in enumerate(ids)).replace("\u2400", "\0"))
    assert ratings.frame.item.tolist() == ids
    assert ratings.frame.user.tolist() == [2**53 + at for at in range(len(ids))]


def test_one_id_in_two_spellings(load):
    assert load("Zoe\u0308,1,2\n Zoë ,2,3\n").users.tolist() == ["Zoë"]
    assert "look alike" in load("Ann,1,2\nANN,2,3\n").notices[0]
    assert "rounded" in load("1,9.78E+12,2\n2,9.79E+12,3\n").notices[0]
    assert load("1.0,1.02e+02,2\n2.0,1.03e+02,3\n").items.tolist() == [102, 103]


def long_file(separator, late):
    lines = [f"{row // 20 + 1},{row % 20 + 1},{row % 5 + 1},{1_600_000_000 + row}".encode() for row in range(900)]
    lines.insert(800, late)
    return b"\n".join([b"user,item,rating,timestamp", *lines, b""]).replace(b",", separator.encode())


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("separator", [",", "::", "\t", ";", " "])
class TestPastTheSample:
    @pytest.mark.parametrize("user", ["abc", "007", "+7", "-0", "7.5", "7.0", "1e3", "True", str(2**63), '"007"'])
    def test_text_id(self, separator, user, load):
        ratings = load(long_file(separator, f"{user},1,2,1600000000".encode()))
        assert ratings.frame.user[[0, 800]].tolist() == ["1", user if separator == "::" else user.strip('"')]
        assert (len(ratings), ratings.shape, ratings.items.dtype) == (901, (46, 20), "int64")

    def test_decimal_and_long_integer(self, separator, load):
        assert rows_of(load(long_file(separator, b"9007199254740993,1,2.7,1600000000")))[800] == (2**53 + 1, 1, 2.7)

    def test_legacy_byte(self, separator, load):
        ratings = load(long_file(separator, b"Zo\xeb,1,2,1600000000"))
        assert ratings.frame.user[800] == "Zoë" and "line 802" in ratings.notices[0]

    def test_repeated_header(self, separator, load):
        ratings = load(long_file(separator, b"\xef\xbb\xbfuser,item,rating,timestamp"))
        assert len(ratings) == 900 and ratings.users.dtype == "int64"
        assert "repeated the header" in ratings.notices[0] and "line 802" in ratings.notices[0]

    @pytest.mark.parametrize(
        ("late", "cause"),
        [
            (b"99,1,great,1600000000", "'great' is not a number"),
            (b"99,1,inf,1600000000", "infinite"),
            (b"99,1,2,soon", "'soon'"),
            (b"99,1,1600000000", "3 fields"),
            (b"99,1,2,5,1600000000", "5 fields"),
            (b"99,1,2,5,1600000000\n99,2,1600000000", "5 fields"),
            (b"99,2,1600000000\n99,1,2,5,1600000000", "3 fields"),
        ],
    )
    def test_fault_is_refused_by_its_line(self, separator, late, cause, load):
        with pytest.raises(InputError, match=f"line 802.*{cause}"):
            load(long_file(separator, late))


def test_line_numbers_count_blank_and_continued_lines(load):
    with pytest.raises(InputError, match="line 7: the rating 'bad'"):
        load('Title\n\nuser,item,rating,review\n1,2,3,"two\nlines"\n\n1,3,bad,x\n')


def test_quotes_inside_a_field_hide_no_separator(load):
    with pytest.raises(InputError, match="line 3 has 4 fields"):
        load('user,item,rating\n1,"a,b",3\n2,7" and,12",4\n3,c,5\n')


def test_stray_quotes_swallow_no_rows(load):
    assert rows_of(load('a\t"Big\t3\nb\tUp\t4\nc\t12" x\t5\n')) == [("a", '"Big', 3), ("b", "Up", 4), ("c", '12" x', 5)]
    assert rows_of(load('a\tIt\t2\na\t"Big\t3\nb\tUp\t4\n')) == [("a", "It", 2), ("a", '"Big', 3), ("b", "Up", 4)]


def test_valid_quotes_around_lines_that_look_like_rows_get_a_notice(load):
    ratings = load('a\tIt\t2\na\t"Big\t3\nb\tUp\t4\nc\t12"\t5\n')
    assert rows_of(ratings) == [("a", "It", 2), ("a", "Big\t3\nb\tUp\t4\nc\t12", 5)]
    assert "look like rows" in ratings.notices[-1] and "line 2" in ratings.notices[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n,,\n", "empty"),
        ("\xa0\n".encode(), "empty"),
        (b"user,item,rating\n", "header but no ratings"),
        (b"user,item,rating\n1,2,\n", "no ratings"),
        (bytes(range(256)) * 4, "binary"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"1,2,3\n1,3,4\n2,3", "line 3.*truncated"),
        (b"1,2,3,1600000000\n1,3,4,1600000001\n2,3,5,16000", "line 3.*truncated"),
        (b'"1","2","3"\n"1","3","4', "line 2.*truncated"),
        (b"1,2\n1,3,4\n2,3,5\n", "line 1 has 2 fields"),
        (b"1,2,great\n1,3,4\n2,3,5\n", "line 1.*great"),
        (b"user,item,rating\n1,2,3,5\n1,3,4,0\n2,2,1,5\n", "line 2.*decimal comma"),
        (b"1~2~3\n", "separator="),
    ],
)
def test_unusable_file_is_refused(content, cause, load):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_netflix_items_carry_over_blocks(load, small_blocks):
    expected = [(user, item, user % 5 + 1) for item in (7, 9) for user in range(1, 300)]
    text = "".join(f"{item}:\n" * (user == 1) + f"{user},{rating},2005-09-06\n" for user, item, rating in expected)
    assert rows_of(load(text)) == expected
    with pytest.raises(InputError, match="line 604: the rating 'x'"):
        load(text + "\n10:\n\n5,x,2005-09-06\n")


IDS = st.one_of(
    st.integers(-5, 2**64).map(str),
    st.text("0123456789.e-", min_size=1, max_size=4),
    st.text('abNA ,;|"\té語#', min_size=1, max_size=5).filter(lambda text: text == text.strip()),
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    extra=st.dictionaries(st.tuples(IDS, IDS), st.integers(-40, 40).map(lambda n: n / 8), max_size=8),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    review=st.sampled_from(["", "fine", 'a, "b";|\t', 'a "b",\nc']),
    at=st.integers(0, 400),
)
def test_reads_back_what_the_csv_module_wrote(extra, separator, quoting, review, at, load, small_blocks):
    rows = [(str(10**6 + n // 20), str(10**6 + n % 20), n % 5) for n in range(400)]
    rows[at:at] = [(*pair, rating) for pair, rating in extra.items()]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([("user", "item", "review", "rating"), *((u, i, review, r) for u, i, r in rows)])
    assert [(str(u), str(i), r) for u, i, r in rows_of(load(text.getvalue()))] == rows


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.lists(st.sampled_from([*'012,,;\t "\n\n\r.:{}[]#-a\0é', "user", "item", "rating", "::"]), max_size=30))
def test_any_text_loads_or_is_refused_cleanly(load, pieces):
    try:
        ratings = load("".join(pieces))
    except InputError as error:
        assert "input" in str(error)
    else:
        assert ratings.to_sparse().nnz == len(ratings) > 0


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(
    st.text(":1", max_size=20),
    st.lists(st.sampled_from(["0", "7", "07", "-0", "-0.5", "+7", "70", "0.07"]), min_size=1),
)
def test_byte_kernels_equal_the_plain_way(monkeypatch, text, fields):
    monkeypatch.setattr(_plain, "_SLICE_BYTES", 4)
    marked = _plain._one_byte_separators(f"{text}\n".encode(), b"::")
    assert marked.replace(b" ", b"") == f"{text}\n".replace("::", "\x1f").encode()
    padded = any(field in ("07", "-0", "+7") for field in fields)
    assert _plain._has_padded_integer((";".join(fields) + "\n").encode(), ord(";")) == padded


def test_header_option_settles_an_unclear_first_row(load):
    text = pd.DataFrame([[5, 6, 1], [5, 7, 2]]).to_csv(index=False)
    assert "header=" in load(text).notices[0]
    assert rows_of(load(text, header=True)) == [(5, 6, 1), (5, 7, 2)]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["流浪的月亮", "蓝色水壶", "安静的果园", "远方的港口"]),
        ("gbk", ["张三", "李四", "王五"]),
        ("gbk", ["海风", "白马"]),
        ("gbk", ["测试电影一", "测试电影二"]),
        ("cp949", ["구리빛 달", "파란 주전자", "조용한 과수원", "머나먼 항구"]),
        ("cp949", ["김민수", "이서연"]),
        ("cp932", ["青いやかん", "静かな果樹園", "遠い港"]),
        ("big5", ["流浪的月亮", "藍色水壺", "安靜的果園", "遠方的港口"]),
    ],
)
def test_east_asian_code_pages_are_told_apart(encoding, names, load):
    text = "user,item,rating\n" + "".join(f"1,{name},{at}\n" for at, name in enumerate(names))
    assert load(text.encode(encoding)).frame.item.tolist() == names
