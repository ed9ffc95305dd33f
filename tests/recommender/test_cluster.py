import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys._core.progress import listening

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore:The fit had not settled")


@pytest.fixture(scope="module")
def frame():
    return load_ratings("demo").frame.sample(8000, random_state=0).reset_index(drop=True)


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        yield connected


def model():
    return RSVM(random_state=0, max_iter=8, use_time=False)


def assert_same_predictions(one, other, pairs):
    pd.testing.assert_frame_equal(one.predict_frame(pairs), other.predict_frame(pairs), atol=1e-3)


def assert_same_history(one, other):
    one, other = one._fitted.history, other._fitted.history
    np.testing.assert_equal((vars(one.events), one.starts), (vars(other.events), other.starts))


def test_a_cluster_fit_equals_the_local_one_and_leaves_the_ratings_there(client, frame):
    with pytest.warns(Notice, match="leaves the times out"):
        remote = RSVM(random_state=0, n_sweeps=10).fit(dd.from_pandas(frame, npartitions=3))
    local = RSVM(random_state=0, n_sweeps=10, use_time=False).fit(frame)
    assert_same_predictions(remote, local, frame)
    assert remote.n_ratings_ == len(frame) and remote.uses_time_
    holders = client.who_has(remote._fitted.stored.parts)
    assert len({worker for workers in holders.values() for worker in workers}) == 2
    assert_same_history(pickle.loads(pickle.dumps(remote)), model().set_params(use_time=None).fit(frame))


@pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
@pytest.mark.parametrize("duplicates", [None, "first"])
def test_every_event_of_a_log_comes_through_the_cluster(cli, cluster, client, tmp_path, duplicates):
    """The later parts have kinds that the first lacks, and returns of what was bought in another part."""
    rng, count = np.random.default_rng(0), 900
    kinds = np.append(np.full(300, "buy"), rng.choice(["buy", "view", "meh", "return"], count - 300))
    log = pd.DataFrame({"customer_id": rng.integers(40, size=count), "product_id": rng.integers(25, size=count)})
    log["quantity"], log["timestamp"] = rng.integers(1, 4, count), 1_600_000_000 + 3600 * rng.integers(99, size=count)
    log["order_id"], log["event_type"] = "o" + (log["timestamp"] // 36_000).astype(str), kinds
    local = RSVM(negative="meh", random_state=0).fit(load_ratings(log, implicit=True, duplicates=duplicates))
    assert set(local._fitted.history.events.columns()) == {"items", "values", "times", "baskets", "kinds"}
    for at in range(3):
        log[300 * at : 300 * (at + 1)].to_csv(tmp_path / f"{at}.csv", index=False)
    flags = ["--implicit", "--negative", "meh", *(["--duplicates", duplicates] if duplicates else [])]
    done = cli("fit", tmp_path / "*.csv", "--scheduler", cluster.scheduler_address, "-o", tmp_path / "model", *flags)
    assert done.code == 0 and "kept off that user's list: 'meh'" in " ".join(done.err.split())
    models = [RSVM.load(tmp_path / "model")]
    if duplicates is None:
        with client.as_current():
            models.append(RSVM(negative="meh", random_state=0).fit(dd.from_pandas(log, npartitions=3), implicit=True))
    for remote in models:
        assert_same_history(remote, local)
        assert remote._fitted.reading["basket"] == "order_id"
        pd.testing.assert_frame_equal(remote.recommend(), local.recommend())


def test_the_fit_survives_the_loss_of_a_worker(cluster, frame, tmp_path):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
    command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--local-directory", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as third, distributed.Client(cluster) as client:
        held = []

        def kill_it(task, done, total):
            if (task, done) == ("Fitting", 3):
                held.extend(client.has_what().values())
                third.kill()

        try:
            client.wait_for_workers(3, timeout=60)
            with listening(kill_it):
                remote = model().fit(dd.from_pandas(frame, npartitions=3))
        finally:
            third.kill()
        assert len(held) == 3 and all(held) and len(client.nthreads()) == 2
    assert_same_predictions(remote, model().fit(frame), frame)
    with pytest.raises(InputError, match="no longer connected"):
        remote.recommend()


def test_pairs_repeated_across_parts_empty_parts_and_text_ids(client, frame):
    frame = frame.assign(user="u" + frame["user"].astype(str))
    earlier = frame.head(5).assign(rating=lambda rows: 6 - rows["rating"], timestamp=lambda rows: rows["timestamp"] - 9)
    parts = dd.concat([dd.from_pandas(part, npartitions=1) for part in (frame[:0], frame, earlier)])
    with pytest.warns(Notice, match="duplicate"):
        remote = model().fit(parts)
    assert_same_predictions(remote, model().fit(frame), frame)


def test_bad_input_is_named(client, frame):
    spoiled = frame.assign(rating=frame["rating"].mask(frame.index == 7000))
    with pytest.raises(InputError, match=r"partition 1.*missing"):
        model().fit(dd.from_pandas(spoiled, npartitions=2))
    with pytest.raises(InputError, match="factored"):
        RSVM(solver="iterative").fit(dd.from_pandas(frame, npartitions=2))


@pytest.mark.parametrize("setting", [{"use_time": True}, {"item_features": "demo"}, {"user_features": "demo"}])
def test_what_a_cluster_cannot_serve_is_refused_by_name(client, frame, setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))}.* cluster"):
        RSVM(**setting).fit(dd.from_pandas(frame, npartitions=2))


def test_clicks_give_the_local_lists_and_add_up_across_parts(client, frame):
    clicks = pd.concat([frame, frame[:50]], ignore_index=True)[["user", "item"]]
    remote = RSVM(random_state=0).fit(dd.from_pandas(clicks, npartitions=3), implicit=True)
    local = RSVM(random_state=0).fit(load_ratings(clicks, implicit=True))
    assert remote.implicit_ and remote.n_ratings_ == len(frame)
    assert remote.explain(*clicks.loc[0], n=1000).set_index("item")["count"][clicks["item"][0]] == 2
    pd.testing.assert_frame_equal(remote.recommend(), local.recommend())


def test_without_a_client_the_frame_is_fitted_here(frame):
    with pytest.warns(Notice, match="No Dask client"):
        fitted = model().fit(dd.from_pandas(frame, npartitions=2))
    assert_same_predictions(fitted, model().fit(frame), frame)


@pytest.mark.parametrize("kind", ["csv", "parquet", "hive"])
def test_the_command_fits_a_folder_of_parts(cli, cluster, frame, tmp_path, kind):
    folder = tmp_path / "parts"
    folder.mkdir()
    (folder / "_SUCCESS").touch()
    if kind == "csv":  # one part alone holds an id that is no plain integer
        frame = frame.assign(item=frame["item"].astype(str).mask(frame.index == 7999, "007"))
    if kind == "hive":
        frame.assign(rating=frame["rating"].round().astype(int)).to_parquet(folder, partition_cols=["rating"])
        frame = frame.assign(rating=frame["rating"].round())
    else:
        for at, rows in enumerate([[], *np.array_split(frame.index, 2)]):
            getattr(frame.loc[rows], f"to_{kind}")(folder / f"part-{at}.{kind}", index=False)
    target = tmp_path / "model.npz"
    done = cli("fit", folder, "--scheduler", cluster.scheduler_address, "-o", target, "--max-iter", 8, "--json")
    assert (done.code, json.loads(done.out)["ratings"]) == (0, len(frame))
    assert len(notices := done.err.splitlines()) == 2 and "the times" in notices[0] and "not settled" in notices[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        assert_same_predictions(RSVM.load(target), model().fit(frame), frame)


def test_the_command_refuses_what_is_not_one_table(cli, cluster, frame, tmp_path):
    arguments = "--scheduler", cluster.scheduler_address, "-o", tmp_path / "model.npz"
    assert "names no Parquet or CSV files" in cli("fit", tmp_path / "*.csv", *arguments).err
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.rename(columns={"item": "movieId"}).to_csv(tmp_path / "b.csv", index=False)
    done = cli("fit", tmp_path / "*.csv", *arguments)
    assert (done.code, "one table" in done.err) == (2, True)
