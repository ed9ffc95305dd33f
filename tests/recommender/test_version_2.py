"""Stored models of format version 2 still give the results that they gave when a release wrote them."""

import json
import pickle
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from lowrank_recsys import RSVM

FOLDER = Path(__file__).with_name("version-2")
FILES = ["ratings.rsvm", "ratings.pickle", "clicks.rsvm", "covariance.rsvm"]


def opened(name):
    return pickle.loads((FOLDER / name).read_bytes()) if name.endswith(".pickle") else RSVM.load(FOLDER / name)


def results(model):
    """User 160 and item 547 have only attributes."""
    found = {"lists": model.recommend([100, 160, "nobody"], 3), "newcomer": model.recommend_for({500: 5, 501: 2}, 3)}
    found |= {"similar": model.similar_items(500, 3), "attributes": model.attributes_}
    if not model.implicit_:
        pairs = [(user, item) for user in (100, 160, "nobody") for item in (500, 547, "nothing")]
        found["now"] = model.predict_frame(pairs, level=0.9)
        found["earlier"] = model.predict_frame([(100, 500, None, 1.62e9)])
        found["distribution"] = model.predict_distribution(pairs).rename(columns=str).rename_axis(columns=None)
    return {name: table.to_dict("list") for name, table in found.items()}


@pytest.mark.parametrize("name", FILES)
def test_a_stored_model_gives_its_results_and_can_be_changed(name):
    model, expected = opened(name), json.loads((FOLDER / "expected.json").read_text("utf-8"))[Path(name).stem]
    for part, found in results(model).items():
        pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected[part]), rtol=1e-4, obj=part)
    assert model.titles_.to_dict() == {500: "Amélie"}
    assert len(model.update([("new", 500, 4)]).remove(users=101).recommend("new", 3)) == 3


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".rsvm")])
def test_a_stored_model_has_the_members_that_save_writes_and_the_docs_describe(name, tmp_path):
    opened(name).save(tmp_path / name)
    with zipfile.ZipFile(FOLDER / name) as stored, zipfile.ZipFile(tmp_path / name) as saved:
        members = stored.namelist()
        assert sorted(members) == sorted(saved.namelist())
    page = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text("utf-8")
    described = {word.strip("_/") for word in re.findall(r"`([\w./]+)`", page)}
    parts = {
        part for member in members if "/settings/" not in member for part in member.removesuffix(".npy").split("/")
    }
    short = {part: re.sub(r"^(user|item)_(attribute_)?", "", part) for part in parts}
    forms = {part: {part, part.replace("item_", "user_"), short[part]} for part in parts}
    assert [part for part in parts if not forms[part] & described] == []
