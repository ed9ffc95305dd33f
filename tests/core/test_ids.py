import uuid

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowrank_recsys import InputError, Notice
from lowrank_recsys._core.ids import UNKNOWN, IdMap, as_index, match_ids

pytestmark = pytest.mark.filterwarnings("error::lowrank_recsys.Notice")

FORMS = [196, "196", 196.0, np.int16(196), np.uint64(196), np.float32(196), np.str_("196"), b"196"]


@pytest.mark.parametrize("kind", [int, str, float, np.int32])
def test_an_id_is_found_in_every_type(kind):
    ids = IdMap([kind(5), kind(196)], "user")
    assert [ids.code(form) for form in FORMS] == [1] * len(FORMS)
    assert ids.codes(FORMS).tolist() == [1] * len(FORMS)


@pytest.mark.parametrize("dtype", ["int32", "uint64", "float64", "Int64", "str", "string", "object", "category"])
@pytest.mark.parametrize("known", [[5, 196], ["5", "196"]])
def test_columns_of_every_dtype_are_found(dtype, known):
    assert IdMap(known, "user").codes(pd.Series([196, 8, 5, 196]).astype(dtype)).tolist() == [1, UNKNOWN, 0, 1]


def test_padded_ids_stay_distinct():
    both = IdMap(["007", "7"], "item")
    assert both.codes(["7", "007", 7, "07"]).tolist() == [1, 0, 1, UNKNOWN]
    assert IdMap(["007"], "item").code("7") == UNKNOWN


@pytest.mark.parametrize(("known", "asked"), [("007", 7), (7, "007"), (7, "7.0"), (7, " 7"), ("7.0", 7.0)])
def test_a_lookalike_of_another_type_is_unknown_and_told(known, asked):
    with pytest.warns(Notice, match="treated as unknown"):
        assert IdMap([known], "item").code(asked) == UNKNOWN


def test_mixed_ids_match_exactly_first_and_tell_of_a_guess():
    ids = IdMap([7, "7", 8], "user")
    assert ids.codes([7, "7"]).tolist() == [0, 1]
    with pytest.warns(Notice, match="'8' was taken for 8"):
        assert ids.code("8") == 2


def test_large_integers_are_not_rounded_into_each_other():
    known = [2**53, 2**53 + 1, 2**64 + 1]
    assert IdMap(known, "user").codes([2**53 + 1, str(2**64 + 1), 2**64]).tolist() == [1, 2, UNKNOWN]


@pytest.mark.parametrize("known", [[2**53 + 1], [2**53, 2**53 + 1]])
def test_a_float_that_has_lost_digits_is_refused(known):
    with pytest.raises(InputError, match="too large"):
        IdMap(known, "user").codes(np.array([2**53 + 1], dtype=float))


def test_other_hashable_ids():
    token = uuid.UUID(int=5)
    assert IdMap([token], "user").code(str(token)) == 0
    assert IdMap([(1, "a"), (2, "b")], "user").codes([(2, "b"), (2, "c")]).tolist() == [1, UNKNOWN]


def test_missing_ids_are_unknown_even_beside_their_spelling():
    assert IdMap([1, 2], "user").codes(pd.Series([1, None], dtype="Int64")).tolist() == [0, UNKNOWN]
    assert IdMap(["nan", "None"], "user").codes([np.nan, None, pd.NA]).tolist() == [UNKNOWN] * 3


def test_a_list_is_no_id():
    with pytest.raises(InputError, match="one value"):
        IdMap([1], "user").code([1])


@pytest.mark.parametrize(
    ("known", "new", "grown", "codes"),
    [
        ([1, 2], ["2", "3"], [1, 2, 3], [1, 2]),
        (["a", "2"], [2, 3], ["a", "2", "3"], [1, 2]),
        ([1], ["x", "009"], [1, "x", "009"], [1, 2]),
    ],
)
def test_new_ids_come_last_in_the_models_type(known, new, grown, codes):
    ids, found = IdMap(known, "user").extended(as_index(new))
    assert (ids.index.tolist(), found.tolist()) == (grown, codes)


@given(st.lists(st.integers() | st.text(st.characters()) | st.floats(allow_nan=False), unique=True))
def test_no_id_changes_or_is_confused(values):
    ids = IdMap(values, "user")
    assert [(type(v), v) for v in ids.index.tolist()] == [(type(v), v) for v in values]
    assert ids.codes(values).tolist() == list(range(len(values)))


COMPOSED, DECOMPOSED = "Zo\u00eb", "Zoe\u0308"


@pytest.mark.parametrize("known", [COMPOSED, DECOMPOSED])
@pytest.mark.parametrize("asked", [COMPOSED, DECOMPOSED, f" {DECOMPOSED} "])
@pytest.mark.parametrize("other", ["Ann", 7])
def test_text_is_found_however_its_accents_are_stored(known, asked, other):
    ids = IdMap([other, known], "user")
    assert ids.code(asked) == 1 and ids.codes(pd.Series([asked, "Zoe"])).tolist() == [1, UNKNOWN]
    assert ids.extended(as_index([asked]))[0] is ids
    assert match_ids([asked], ids.index).tolist() == [known]


def test_a_model_that_has_both_spellings_keeps_them_apart():
    assert IdMap([DECOMPOSED, COMPOSED], "user").codes([COMPOSED, DECOMPOSED]).tolist() == [1, 0]


def test_a_new_id_in_two_spellings_is_added_once():
    ids, codes = IdMap(["Ann"], "user").extended(as_index([DECOMPOSED, "Bo", COMPOSED]))
    assert (ids.index.tolist(), codes.tolist()) == (["Ann", DECOMPOSED, "Bo"], [1, 2, 1])


def test_uuids_meet_their_text():
    old, new = uuid.UUID(int=2**100 + 171), uuid.UUID(int=2**101 + 205)
    assert IdMap([old], "user").codes([str(old).upper(), old.hex, str(new), "x"]).tolist() == [0, 0, UNKNOWN, UNKNOWN]
    assert IdMap([old], "user").extended(as_index([str(new), str(old)]))[0].index.tolist() == [old, new]
    assert IdMap([str(old)], "user").extended(as_index([new, old]))[0].index.tolist() == [str(old), str(new)]
