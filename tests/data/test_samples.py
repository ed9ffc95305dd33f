import json
from pathlib import Path

import pytest

from lowrank_recsys import InputError

SAMPLES = Path(__file__).parents[2] / "datasets" / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text(encoding="utf-8"))
WITH_NOTICES = {"books.csv", "spreadsheet.csv", "repeats.csv", "blank-ratings.csv", "two-columns.csv"}


@pytest.mark.parametrize("name", [name for name, case in EXPECTED.items() if "ratings" in case])
def test_sample_gives_its_known_result(name, load):
    case = EXPECTED[name]
    ratings = load(SAMPLES / name, **case["options"])
    assert (len(ratings), *ratings.shape) == (case["ratings"], case["users"], case["items"])
    assert ratings.values.sum() == case["rating_sum"]
    assert case["first"] in [[str(row.user), str(row.item), row.rating] for row in ratings.frame.itertuples()]
    assert bool(ratings.notices) == (name in WITH_NOTICES)


@pytest.mark.parametrize("name", [name for name, case in EXPECTED.items() if "error_mentions" in case])
def test_bad_sample_is_refused(name, load):
    with pytest.raises(InputError) as error:
        load((SAMPLES / name).read_bytes())
    message = str(error.value).replace("bad_sample", "")
    assert all(word in message for word in EXPECTED[name]["error_mentions"])
