import pytest
import surprise

from lowrank_recsys import InputError
from lowrank_recsys.evaluation._algorithms import resolve


def test_names_may_be_joined_repeated_and_in_any_case():
    chosen = resolve(["svd++, knn-basic", "rsvm", "SVDPP", "Rsvm-SN-exact"], seed=4)
    assert list(chosen) == ["SVDpp", "KNNBasic", "RSVM", "RSVM-exact-schatten"]
    variant = chosen["RSVM-exact-schatten"]
    assert (variant.solver, variant.penalty, variant.random_state) == ("exact", "schatten", 4)


def test_all_covers_every_algorithm_of_surprise():
    exported = {name: getattr(surprise, name) for name in surprise.prediction_algorithms.__all__}
    theirs = {name for name, kind in exported.items() if surprise.AlgoBase in kind.__mro__[1:]}
    chosen = resolve("all", seed=0)
    assert set(chosen) == {"RSVM", *theirs}
    assert all(isinstance(chosen[name], exported[name]) for name in theirs)


@pytest.mark.parametrize(
    ("algorithms", "message"),
    [
        ("SVD,KNNBaselin", "Did you mean KNNBaseline?"),
        ("rsvm-iterativ", "Did you mean RSVM-iterative?"),
        ("rsvm-exact-factored", "solver twice"),
        (",", "No algorithm"),
        ([surprise.SVD()], "in a dict"),
        ({"mine": surprise.SVD}, "instance"),
    ],
)
def test_a_wrong_name_gets_a_helpful_error(algorithms, message):
    with pytest.raises(InputError, match=message):
        resolve(algorithms, seed=0)
