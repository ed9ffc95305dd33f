"""The flags of `recommend` for a shop's lists give what the methods give."""

import pandas as pd
import pytest

from lowrank_recsys import RSVM
from lowrank_recsys.data import load_titles

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
FLAGS = ["--where", "category=Dairy", "--where", "category=Pets", "--where", "price<=8", "--at-most", "brand=2"]
FILTERS = {"where": {"category": ["Dairy", "Pets"], "price": (None, 8)}, "at_most": {"brand": 2}}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    path = tmp_path_factory.mktemp("shop") / "shop.npz"
    model = RSVM(random_state=0, target="buy", item_features="demo-shop").fit("demo-shop")
    model.save(path, titles=load_titles("demo-shop"))
    return path, model


@pytest.mark.parametrize(
    ("arguments", "call"),
    [
        (["1", "2", "--only-rated", *FLAGS], lambda model: model.recommend([1, 2], include_rated="only", **FILTERS)),
        (["--picked", "5", *FLAGS], lambda model: model.recommend_for([5], **FILTERS)),
        (["--picked-with", "5", "--picked-with", "9", *FLAGS], lambda model: model.picked_with([5, 9], **FILTERS)),
        (["--similar-to", "5", "--similar-to", "9", *FLAGS], lambda model: model.similar_items([5, 9], **FILTERS)),
        (["--all-similar", "-n", "2"], lambda model: model.similar_items(n=2)),
        (["--users-for", "Pennywick Butter"], lambda model: model.recommend_users(5)),
        (["--users-for", "5", "1", "2", "3"], lambda model: model.recommend_users(5, candidates=[1, 2, 3])),
    ],
)
def test_the_flags_give_the_methods_lists(parsed, shop, arguments, call):
    listed = pd.DataFrame(parsed("recommend", shop[0], *arguments)).drop(columns="title", errors="ignore")
    pd.testing.assert_frame_equal(listed, call(shop[1]), check_dtype=False)


def test_a_table_of_picked_with_says_what_it_counts(cli, shop):
    assert "picked in one basket" in cli("recommend", shop[0], "--picked-with", 5).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["1", "--where", "price<3"], "is no condition"),
        (["1", "--where", "brand!=Pennywick"], "is no condition"),
        (["1", "--where", "price=3", "--where", "price>=1"], "either values"),
        (["1", "--where", "category=Diary"], "Did you mean 'Dairy'"),
        (["1", "--at-most", "brand"], "brand=2"),
        (["1", "--only-rated", "--include-rated"], "Give one"),
        (["--picked-with", "5", "--only-rated"], "ranks by shared baskets"),
        (["--picked-with", "5", "1"], "one of these"),
        (["--users-for", "5", "--where", "category=Dairy"], "lists users"),
    ],
)
def test_what_makes_no_sense_is_refused(refused, shop, arguments, message):
    assert message in refused("recommend", shop[0], *arguments)
