"""Clicks, plays and purchases."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from lowrank_recsys import InputError, Notice, load_ratings
from lowrank_recsys._history import ClickHistory
from lowrank_recsys.data import Partitions, partitions, summarise


@pytest.fixture
def events():
    rng = np.random.default_rng(0)
    columns = {"user": (1, 9), "item": (101, 113), "plays": (1, 30), "timestamp": (1_600_000_000, 1_700_000_000)}
    return pd.DataFrame({name: rng.integers(*span, 200) for name, span in columns.items()})


def totals(events):
    """What pandas makes of the events."""
    counted = events.assign(rating=events.get("plays", 1) * 1.0)
    rules = {"rating": "sum"} | ({"timestamp": "max"} if "timestamp" in events else {})
    return counted.groupby(["user", "item"], as_index=False).agg(rules)


def in_order(ratings):
    return ratings.to_frame().sort_values(["user", "item"], ignore_index=True)


@pytest.mark.parametrize("more", [[], ["plays"], ["timestamp"], ["plays", "timestamp"], ["timestamp", "plays"]])
@pytest.mark.parametrize("form", ["csv", "no header", "frame", "tuples", "json"])
def test_repeats_add_up_and_the_latest_time_stays(more, form, events, load):
    events = events[["user", "item", *more]]
    source = {
        "csv": events.to_csv(),
        "no header": events.to_csv(index=False, header=False),
        "frame": events,
        "tuples": list(events.itertuples(index=False, name=None)),
        "json": events.to_json(orient="records", lines=True),
    }[form]
    clicks = load(source, implicit=True)
    assert clicks.implicit
    assert_frame_equal(in_order(clicks), totals(events))
    assert not clicks.notices or (more == ["timestamp", "plays"] and form in ("no header", "tuples"))
    if "plays" not in more:
        assumed = load(source)
        assert assumed.implicit and "implicit=True" in assumed.notices[0]
        assert_frame_equal(assumed.frame, clicks.frame)


@pytest.mark.parametrize("name", ["quantity", "play_count", "Amount", "weight", "hours", "rating", "how_often"])
def test_counts_by_many_names(name, events, load):
    table = events.rename(columns={"plays": name}).assign(price=events.item / 4, order_id=range(200), kind="view")
    assert_frame_equal(in_order(load(table, implicit=True)), totals(events))


def test_a_price_or_an_age_is_no_count(events, load):
    events = events.drop(columns="plays")
    clicks = load(events.assign(price=events.item / 4, age=events.user + 20), implicit=True)
    assert_frame_equal(in_order(clicks), totals(events))
    assert "Every row counts once" in clicks.notices[0]


def test_counts_can_be_ignored(events, load):
    for choice in (False, "none"):
        assert_frame_equal(in_order(load(events, implicit=True, rating=choice)), totals(events.drop(columns="plays")))


def test_zero_negative_and_blank_counts(load):
    clicks = load("user,item,quantity\n1,5,2\n1,6,0\n2,5,-1\n3,5,\n", implicit=True)
    assert clicks.frame.to_numpy().tolist() == [[1, 5, 2], [3, 5, 1]]
    assert "1 row with a blank count" in clicks.notices[1] and "1 row with a count of zero" in clicks.notices[2]
    assert "1 return" in clicks.notices[0] and clicks.events["count"].tolist() == [2, -1, 1]
    with pytest.raises(InputError, match=r"line 2.*'many' is not a number"):
        load("user,item,count\n1,5,many\n", implicit=True)


def test_matrices_of_counts(events, load):
    pivot = totals(events).pivot(index="user", columns="item", values="rating").fillna(0)
    for source in (pivot, pivot.to_csv(), sparse.csr_array(pivot)):
        clicks = load(source, implicit=True)
        assert clicks.to_sparse().toarray().tolist() == pivot.to_numpy().tolist()
        assert len(clicks) == len(totals(events)) and clicks.notices == ()


def test_other_columns_are_not_taken_for_clicks_unasked(events, load):
    table = events.drop(columns="plays").assign(colour="red")
    with pytest.raises(InputError, match=r"no rating column.*implicit=True"):
        load(table)
    assert len(load(table, implicit=True)) == len(totals(events))


@pytest.mark.parametrize("options", [{"rating": 2}, {"scale": (0, 2e9)}, {"implicit": False}])
def test_options_that_mean_ratings_keep_a_large_third_column(options, load):
    ratings = load("1,5,1600000000\n1,6,1600000001\n", **options)
    assert not ratings.implicit and ratings.values.tolist() == [1_600_000_000, 1_600_000_001]


@pytest.mark.parametrize("header", [True, False])
def test_counts_read_as_ratings_get_a_notice(header, table, load):
    plays = np.random.default_rng(0).lognormal(2, 1.5, 60).astype(int) + 1
    text = table.assign(rating=plays).to_csv(index=False, header=header)
    assert not load(text).implicit and "implicit=True" in load(text).notices[0]
    assert load(text, implicit=True).notices == ()
    assert "implicit=True" in load(table.rename(columns={"rating": "plays"})).notices[0]
    assert "implicit=True" in load(table.assign(rating=1)).notices[0]


def test_clicks_stay_clicks(events, load):
    clicks = load(events, implicit=True)
    assert load_ratings(clicks) is load_ratings(clicks, implicit=True) is clicks
    assert clicks.subset([0, 1]).implicit and summarise(clicks, 3)["implicit"]
    assert load(clicks, like=clicks).implicit and not load(clicks, implicit=False).implicit
    assert load(load(events[:1].rename(columns={"plays": "rating"})), implicit=True).implicit
    with pytest.raises(InputError, match="no scale"):
        load(events, implicit=True, scale=(1, 5))


def test_demo_clicks():
    clicks = load_ratings("demo-clicks")
    assert clicks.implicit and clicks.notices == () and "Made up" in clicks.origin["about"]
    assert clicks.timestamps is not None and clicks.values.max() > 5
    assert set(clicks.items) <= set(load_ratings("demo").items)


def joined(table):
    """What a cluster does with the parts, in one process."""
    sources = [source.compute(scheduler="sync") if hasattr(source, "compute") else source for source in table.sources]
    parts = [
        partitions.read_part(source, name, table.options) for source, name in zip(sources, table.names, strict=True)
    ]
    users, rows = partitions.unite_ids([part.users for part in parts])
    items, columns = partitions.unite_ids([part.items for part in parts])
    assert all(partitions.outline(part).implicit for part in parts)
    pieces = [
        partitions.piece_of(log, slice(0, len(users))) for log in map(partitions.positioned, parts, rows, columns)
    ]
    history, _ = partitions.join_pieces(pieces, table.names, users, items, None, ClickHistory(), untimed=False)
    pairs = history.matrix.tocoo()
    columns = {"user": users[pairs.row], "item": items[pairs.col], "rating": pairs.data}
    return pd.DataFrame(columns | {"timestamp": history.matrix_times.astype(np.int64)})


def test_clicks_in_several_parts_add_up(events, tmp_path):
    frame = pytest.importorskip("dask.dataframe").from_pandas(events, npartitions=3)
    for at in range(3):
        events[at::3].to_csv(tmp_path / f"part-{at}.csv", index=False)
    for table in (Partitions.of_frame(frame, implicit=True), Partitions.of_files(str(tmp_path), {"implicit": True})):
        assert_frame_equal(joined(table), totals(events))
    with pytest.warns(Notice, match="read as a click"):
        table = Partitions.of_frame(frame.drop(columns="plays"))
    assert_frame_equal(joined(table), totals(events.drop(columns="plays")))


def test_what_every_part_says_is_said_once(events, tmp_path):
    for at in range(3):
        events[at::3].assign(order_id=events.user + 900, action="buy").to_csv(tmp_path / f"part-{at}.csv", index=False)
    table = Partitions.of_files(str(tmp_path), {"implicit": True})
    with pytest.warns(Notice):
        outlines = {name: partitions.outline(partitions.read_part(name, name, table.options)) for name in table.names}
    with pytest.warns(Notice, match="part-0.csv and 2 more parts: Took the basket.*kind of event") as caught:
        partitions.check_outlines(outlines)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "clicks", "is_unsure"),
    [
        ("ann,The Salt Book\nbob,Up\nbob,It\ncy,Up\n", 4, False),
        ("who,what\nu1,i5\nu1,i6\nu2,i5\n", 3, False),
        ("who,what\nann,Up\nann,It\nbob,Up\nbob,It\n", 5, True),
    ],
)
def test_the_first_row_of_a_table_of_words(text, clicks, is_unsure, load):
    ratings = load(text, implicit=True)
    assert len(ratings) == clicks
    assert any("header=" in notice for notice in ratings.notices) == is_unsure


def test_an_items_total_is_not_taken_for_counts_in_silence(events, load):
    table = events.drop_duplicates(["user", "item"]).drop(columns="plays").assign(views=lambda t: t.item * 7)
    assert "rating=False" in load(table, implicit=True).notices[0]


def test_prices_and_flags_are_no_counts(events, load):
    events = events.drop(columns="plays")
    clicks = load(events.assign(price=np.linspace(0.5, 9, 200), reordered=events.index % 2), implicit=True)
    assert_frame_equal(in_order(clicks), totals(events))


def test_the_bins_of_counts_double(load):
    clicks = load([(1, item, count) for item, count in enumerate([1, 1, 2, 3, 4, 5, 8, 900])], implicit=True)
    bins = [tuple(each.values()) for each in summarise(clicks, 1)["histogram"]]
    assert bins == [(1, 1, 2), (2, 2, 1), (3, 4, 2), (5, 8, 2), (900, 900, 1)]


def test_clicks_are_not_advised_where_they_were_ruled_out(events, load):
    with pytest.raises(InputError, match="no rating column") as error:
        load(events[["user", "item"]], implicit=False)
    assert "implicit" not in str(error.value)


def test_points_between_thousands_get_a_notice(load):
    text = "user;item;plays\n1;5;1.223\n1;6;87\n2;5;12.040\n"
    assert "decimal=','" in load(text, implicit=True).notices[0]
    assert load(text, implicit=True, decimal=",").values.tolist() == [1223, 87, 12040]


@pytest.mark.parametrize("name", ["order_date", "created_at"])
def test_a_spreadsheets_days_under_a_longer_name(name, load):
    clicks = load(f"user,item,{name}\n1,5,43831\n1,6,43832.5\n", implicit=True)
    assert clicks.timestamps.tolist() == [1_577_836_800, 1_577_966_400]
