"""However a log is cut into a fit, updates, removals, saves and loads, the model holds what one fit would."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, load_ratings

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")

ROWS = 90
# No removal touches these, so that something is always left to fit.
ANCHOR = {"user": 0, "item": 100, "value": 3}


def random_log(rng, clicks):
    """Pairs repeat, and times tie, arrive out of order and are sometimes blank. Later rows bring new ids and kinds."""
    spread = np.linspace(3, 9, ROWS).astype(int)
    log = pd.DataFrame({"user": rng.integers(spread), "item": 100 + rng.integers(spread)})
    log["value"] = rng.choice([1, 1, 2, 6, -1] if clicks else [1, 2, 3, 4, 5], ROWS)
    if rng.random() < 0.8:
        log["timestamp"] = 1.6e9 + 3600 * rng.choice([*range(20), *[np.nan] * rng.choice([0, 5, 100])], ROWS)
    if clicks and rng.random() < 0.7:
        log["basket"] = rng.choice(["a", "b", "c", "d", None], ROWS)
        if "timestamp" in log:
            # The loader may give a blank time that of its basket's first line, which a cut can part it from.
            log.loc[log["timestamp"].isna() & log["basket"].notna(), "basket"] = "undated"
    if clicks and rng.random() < 0.7:
        log["event"] = np.array(["view", "buy", None, "return", "buy", "skip", "cart", "meh", "buy"])[
            rng.integers(spread)
        ]
    log.loc[0, list(ANCHOR)] = list(ANCHOR.values())
    log.loc[0, log.columns.intersection(["event"])] = "play"
    log.loc[(log.index > 0) & (log["user"] == 0) & (log["item"] == 100), "item"] = 101
    return log.rename(columns={"value": "count" if clicks else "rating"})


def fitted(log, settings):
    roles = {role: role for role in ("user", "item", "timestamp", "basket", "event") if role in log}
    reading = {"rating": "count", "implicit": True} if "count" in log else {"rating": "rating", "scale": (1, 5)}
    return RSVM(random_state=0, **settings).fit(load_ratings(log, **roles, **reading))


def after_a_removal(model, log, rng):
    """Remove something from the model, and give the log without it."""
    row = log.iloc[rng.integers(len(log))]
    user, item = log["user"] == row["user"], log["item"] == row["item"]
    pair = int(row["user"]), int(row["item"])
    what, gone = [({"users": pair[0]}, user), ({"items": pair[1]}, item), ({"pairs": [pair]}, user & item)][
        rng.integers(3)
    ]
    if gone.iloc[0]:
        return log
    model.remove(**what)
    return log[~gone]


def saved_and_loaded(model):
    model.save(file := io.BytesIO())
    return RSVM.load(io.BytesIO(file.getvalue()))


def held(model):
    """By id, since positions follow the order in which ids arrived. Each user's clicks stay in their stored order."""
    history = model._fitted.history
    events, pairs = history.events, history.matrix.tocoo()
    table = pd.DataFrame(
        events.columns() | {"items": model.items_[events.items], "users": model.users_[history.owners]}
    )
    table = table.sort_values("users" if model.implicit_ else ["users", "items"], kind="stable")
    return {
        "events": {name: column.to_numpy() for name, column in table.items()},
        "kinds": events.kind_names,
        "pairs": sorted(zip(model.users_[pairs.row], model.items_[pairs.col], pairs.data, strict=True)),
        "counts": model.item_counts_[model.item_counts_ > 0].to_dict(),
        "facts": (model.n_ratings_, model.uses_time_, history.now),
    }


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("clicks", [False, True], ids=["ratings", "clicks"])
def test_any_cut_of_a_log_ends_as_one_fit_does(clicks, seed):
    rng = np.random.default_rng(seed)
    log = random_log(rng, clicks)
    settings = {"negative": [None, "meh", []][seed % 3]} if clicks else {"max_iter": 4}
    # Small updates continue from the fit, and large ones fit anew.
    cuts = np.sort([*rng.integers(1, ROWS, 3), ROWS - 3, ROWS - 1])
    so_far, *later = (log.iloc[rows] for rows in np.split(np.arange(ROWS), cuts))
    model = fitted(so_far, settings)
    for part in later:
        if (step := rng.integers(4)) < 2:
            model = pickle.loads(pickle.dumps(model)) if step else saved_and_loaded(model)
        model.update(part)
        so_far = pd.concat([so_far, part])
        if rng.random() < 0.5:
            so_far = after_a_removal(model, so_far, rng)
    expected = held(fitted(so_far, settings))
    np.testing.assert_equal(held(model), expected)
    np.testing.assert_equal(held(saved_and_loaded(model)), expected)
