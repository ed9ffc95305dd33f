"""Stored models of format version 3 still give the results that they gave when they were written.

Running this file writes them anew. Once a release has written version 3, never do that again, and delete `write`.
"""

import json
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM

FOLDER = Path(__file__).with_name("version-3")
FILES = ["ratings.rsvm", "clicks.rsvm", "clicks.pickle"]


def opened(name):
    return pickle.loads((FOLDER / name).read_bytes()) if name.endswith(".pickle") else RSVM.load(FOLDER / name)


def results(model):
    """User 160 and item 547 have only attributes."""
    found = {"lists": model.recommend([100, 160, "nobody"], 3), "newcomer": model.recommend_for({500: 5, 501: 2}, 3)}
    found |= {"with own items": model.recommend(100, 5, include_rated=True), "reasons": model.explain(100, 547, 3)}
    found |= {"similar": model.similar_items(500, 3), "attributes": model.attributes_}
    found["filtered"] = model.recommend(100, 3, where={"genre": "music", "noise": (0, None)})
    found["signals"] = model.signals_.reset_index()
    if not model.implicit_:
        pairs = [(user, item) for user in (100, 160, "nobody") for item in (500, 547, "nothing")]
        found["now"] = model.predict_frame(pairs, level=0.9)
        found["earlier"] = model.predict_frame([(100, 500, None, 1.62e9)])
        found["distribution"] = model.predict_distribution(pairs).rename(columns=str)
    return {name: table.to_dict("list") for name, table in found.items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_a_stored_model_gives_its_results_and_can_be_changed(name):
    model, expected = opened(name), json.loads((FOLDER / "expected.json").read_text("utf-8"))[Path(name).stem]
    for part, found in results(model).items():
        pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected[part]), rtol=1e-3, obj=part)
    assert model.titles_.to_dict() == {500: "Amélie"}
    assert (model.target, model.negative) == (("buy", ["meh"]) if model.implicit_ else (None, None))
    assert len(model.update([("new", 500, 4)]).remove(users=101).recommend("new", 3)) == 3


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".rsvm")])
def test_a_stored_model_has_what_save_writes_and_the_docs_describe(name, tmp_path):
    opened(name).save(tmp_path / name)
    with zipfile.ZipFile(FOLDER / name) as stored, zipfile.ZipFile(tmp_path / name) as saved:
        members, header = stored.namelist(), json.loads(stored.read("model.json"))
        assert sorted(members) == sorted(saved.namelist()) and header == json.loads(saved.read("model.json"))
    page = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text("utf-8")
    described = {part.strip("_") for word in re.findall(r"`([\w./]+)`", page) for part in word.split("/")}
    parts = {part for member in members for part in member.removesuffix(".npy").split("/")}
    parts |= {*header, *header["settings"], *header["events"], *header["lists"], *header["lists"]["traits"]}
    short = {part: re.sub(r"^(user|item)_(attribute_)?", "", part) for part in parts}
    forms = {part: {part, part.replace("item_", "user_"), short[part]} for part in parts}
    assert [part for part in parts if not forms[part] & described] == []


def orders_of(ratings):
    """A sitting becomes a basket, and the stars a kind of event. Some purchases are repeated, and some returned."""
    kinds = np.array(["meh", "view", "view", "buy", "buy"])[ratings["rating"].astype(int) - 1]
    log = ratings.drop(columns="rating").assign(event=kinds, quantity=1 + ratings.index % 3)
    log["timestamp"] -= log["timestamp"] % 86_400
    later = log.query("event == 'buy'").eval("timestamp = timestamp + 7 * 86400")
    log = pd.concat([log, later[::3], later[1::9].assign(event="return")], ignore_index=True)
    return log.assign(order_id=log.groupby(["user", "timestamp"]).ngroup())


def write():
    from conftest import made_up_shop

    shop = made_up_shop()
    described = {"item_features": shop.items, "user_features": shop.users, "random_state": 0}
    models = {
        "ratings": RSVM(max_rank=4, **described).fit(shop.ratings),
        "clicks": RSVM(target="buy", negative="meh", **described).fit(orders_of(shop.ratings), implicit=True),
    }
    FOLDER.mkdir(exist_ok=True)
    for name, model in models.items():
        model.save(FOLDER / f"{name}.rsvm", titles={500: "Amélie"})
    # Of the loaded model, which holds no DataFrame that would tie the pickle to one version of pandas.
    (FOLDER / "clicks.pickle").write_bytes(pickle.dumps(opened("clicks.rsvm")))
    (FOLDER / "expected.json").write_text(json.dumps({name: results(model) for name, model in models.items()}), "utf-8")


if __name__ == "__main__":
    write()
