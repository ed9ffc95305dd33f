import csv
import os
import socket

import joblib
import pytest

from lowrank_recsys.cli import _cluster
from lowrank_recsys.evaluation import compare


def scores(rows):
    keys = ("rmse", "mae", "ndcg", "interval_coverage")
    return {(row["algorithm"], key): row[key] for row in rows for key in keys if row[key] is not None}


def test_json_holds_the_default_algorithms_scores(parsed, films):
    rows = parsed("evaluate", films.ratings_file, "--folds", 2, "--seed", 3)
    assert [row["algorithm"] for row in rows] == ["RSVM", "SVD", "BaselineOnly", "KNNBaseline", "RSVM-time"]
    assert [row["rmse"] for row in rows] == pytest.approx(
        compare(films.frame, folds=2, seed=3).summary["rmse"].tolist()
    )
    assert all(row["fit_seconds"] > 0 and row["mae"] < row["rmse"] and len(row["folds"]) == 2 for row in rows)
    assert {"level": 0.9, "coverage": pytest.approx(rows[0]["interval_coverage"])} in rows[0]["calibration"]
    assert rows[0]["rmse"] < rows[2]["rmse"]


def test_the_table_shows_the_same_scores_in_80_columns(cli, parsed, films):
    arguments = ["evaluate", films.ratings_file, "-a", "rsvm-factored-schatten", "-a", "svd", "--folds", 2, "--ranking"]
    table, (ours, svd, popularity) = cli(*arguments).out, parsed(*arguments)
    assert max(map(len, table.splitlines())) <= 80
    assert f"{svd['rmse']:.4f} ± {svd['rmse_std']:.4f}" in table
    assert f"{popularity['ndcg']:.4f}" in table
    assert f"hold {ours['interval_coverage']:.1%}" in table
    assert popularity["rmse"] is None


@pytest.mark.parametrize("split", ["random", "next-basket"])
def test_repeats_and_new_items_get_their_own_tables_in_80_columns(cli, parsed, tmp_path, split):
    rows = [f"{row % 40},{row * row % 97 % 30},{row // 160}" for row in range(800)]
    (tmp_path / "log.csv").write_text("\n".join(["user,item,timestamp", *rows]))
    arguments = ["evaluate", tmp_path / "log.csv", "--implicit", "-a", "CoCounts", "--split", split]
    table, rows = cli(*arguments).out, {row["algorithm"]: row for row in parsed(*arguments)}
    assert max(map(len, table.splitlines())) <= 80
    repeats, new_items = (table.split(f"{title} alone")[1].split("\n\n")[0] for title in ("Repeats", "New items"))
    assert f"{rows['OwnMostBought']['repeat_ndcg']:.4f}" in repeats
    assert f"{rows['CoCounts']['new_item_ndcg']:.4f}" in new_items
    assert (f"{rows['CoCounts']['mrr']:.4f}" in table) == (split == "next-basket")


def test_the_columns_of_earlier_versions_keep_their_places(cli, films):
    heading = cli("evaluate", films.ratings_file, "-a", "Popularity", "--folds", 2, "--csv").out.splitlines()[0]
    assert heading.startswith(
        "algorithm,rmse,rmse_std,mae,mae_std,fit_seconds,test_seconds,interval_coverage,ndcg,ndcg_std,precision,recall,"
        "catalogue_coverage,rank_seconds,top_n,relevant,log_loss,base_rate_log_loss,known_users,new_users,"
        "new_user_ndcg,new_user_ndcg_std,new_user_precision,new_user_recall,new_user_catalogue_coverage,hit_rate,mrr,"
    )


def test_a_negative_kind_is_no_hit(parsed, tmp_path):
    rows = [
        f"{user},{(user + step) % 9},{step},{'meh' if step > 2 else 'play'}" for user in range(9) for step in range(4)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["user,item,timestamp,event", *rows, "0,8,3,play"]))
    arguments = ["evaluate", tmp_path / "log.csv", "--implicit", "-a", "Popularity", "--split", "time"]
    flags = [], ["--negative", "none"], ["--negative", "meh"]
    assert [parsed(*arguments, *more)[0]["known_users"] for more in flags] == [9, 9, 1]


def test_each_solver_can_be_named(parsed, films):
    names = ["RSVM-exact", "RSVM-iterative-schatten", "RSVM-factored", "BaselineOnly"]
    *ours, baseline = parsed("evaluate", films.ratings_file, "-a", ",".join(names), "--split", "time")
    assert [row["algorithm"] for row in ours] == names[:3]
    assert len({row["rmse"] for row in ours}) == 3
    assert all(row["rmse"] < baseline["rmse"] for row in ours)


def test_a_test_file_gives_what_the_same_split_by_time_gives(cli, parsed, films, tmp_path):
    latest = films.frame["timestamp"].rank(ascending=False) <= round(0.2 * len(films.frame))
    films.frame[~latest].to_csv(tmp_path / "train.csv", index=False)
    films.frame[latest].to_csv(tmp_path / "test.csv", index=False)
    (by_time,) = parsed("evaluate", films.ratings_file, "-a", "SVD", "--split", "time")
    by_file = cli("evaluate", tmp_path / "train.csv", "-a", "SVD", "--test", tmp_path / "test.csv", "--csv")
    (row,) = csv.DictReader(by_file.out.splitlines())
    assert float(row["rmse"]) == pytest.approx(by_time["rmse"])
    assert (row["rmse_std"], by_time["rmse_std"]) == ("", None)


def test_the_plot_has_every_panel_and_the_files_name_as_text(cli, films, tmp_path):
    source = tmp_path / "$_$.csv"
    source.write_bytes(films.ratings_file.read_bytes())
    assert cli("evaluate", source, "-a", "RSVM,SVD", "--folds", 2, "-n", 3, "--plot", tmp_path / "a.svg").code == 0
    drawing = (tmp_path / "a.svg").read_text()
    assert all(label in drawing for label in ("RMSE", "NDCG@3", "Seconds to fit", "Perfectly calibrated", "$_$.csv"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-a", "SDV"], "Did you mean SVD?"),
        (["--folds", 1], "2 or more"),
        (["--split", "time", "--folds", 3], "one fold"),
        (["--plot", "plot.doc"], ".png"),
        (["--plot", "no/such/plot.png"], "does not exist"),
        (["--json", "--csv"], "one format"),
        (["--scheduler", ""], "is empty"),
        (["--scheduler", "", "--jobs", 2], "Leave out --jobs"),
    ],
)
def test_arguments_are_checked_before_the_ratings_are_read(refused, tmp_path, arguments, message):
    assert message in refused("evaluate", tmp_path / "absent.csv", *arguments)


def test_a_cluster_runs_the_folds_and_gives_the_local_results(parsed, films, cluster):
    from distributed import Client

    def tasks_run():
        with Client(cluster, set_as_default=False) as client:
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    arguments = ["evaluate", films.ratings_file, "-a", "RSVM,SVD,NormalPredictor", "--folds", 3, "--ranking"]
    before = tasks_run()
    remote = parsed(*arguments, "--scheduler", cluster.scheduler_address)
    assert tasks_run() >= before + 3
    assert scores(remote) == pytest.approx(scores(parsed(*arguments)), rel=1e-5)


def test_a_cluster_of_one_thread_still_gets_the_work(cluster, monkeypatch):
    monkeypatch.setattr("distributed.Client.ncores", lambda _: {"only": 1})
    with _cluster.on_cluster(cluster.scheduler_address):
        assert joblib.Parallel()([joblib.delayed(os.getpid)()]) != [os.getpid()]


def test_a_cluster_without_the_package_is_a_clear_error(refused, films, cluster, monkeypatch):
    monkeypatch.setattr(_cluster, "find_spec", {}.get)
    assert "not installed on" in refused("evaluate", films.ratings_file, "--scheduler", cluster.scheduler_address)


def test_a_scheduler_that_does_not_answer_is_a_clear_error(refused, films, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in refused(
            "evaluate", films.ratings_file, "--scheduler", address
        )
