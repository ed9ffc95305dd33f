import numpy as np
import pytest
import surprise
from scipy import sparse

from lowrank_recsys.evaluation import _ranking
from lowrank_recsys.evaluation._ranking import top_lists
from lowrank_recsys.evaluation._surprise_scores import SeededNormalPredictor, score_all_items


def test_lists_leave_out_rated_items_and_run_short_when_few_remain(monkeypatch):
    monkeypatch.setattr(_ranking, "BLOCK_CELLS", 3)
    rated = sparse.csr_array(np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1]], dtype=bool))
    lists = top_lists(lambda users: np.tile([1.0, 2.0, 3.0], (len(users), 1)), rated, np.arange(3), 2)
    assert lists.to_numpy().tolist() == [[0, 1, 1], [0, 2, 0], [1, 1, 1]]


class Contrary(surprise.BaselineOnly):
    def estimate(self, user, item):
        return -super().estimate(user, item)


NEIGHBOURS = [surprise.KNNBasic, surprise.KNNWithMeans, surprise.KNNWithZScore, surprise.KNNBaseline]
ALGORITHMS = [
    surprise.BaselineOnly(),
    Contrary(),
    surprise.SVD(random_state=0),
    surprise.SVD(biased=False, random_state=0),
    surprise.SVDpp(n_epochs=3, random_state=0),
    surprise.NMF(random_state=0),
    surprise.NMF(biased=True, random_state=0),
    surprise.CoClustering(random_state=0),
    surprise.SlopeOne(),
    *(kind(k=5) for kind in NEIGHBOURS),
    *(kind(min_k=4, sim_options={"name": "pearson"}) for kind in NEIGHBOURS),
    surprise.KNNBaseline(sim_options={"user_based": False}),
]


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda algorithm: type(algorithm).__name__)
def test_scores_for_all_items_equal_surprises_own_predictions(stars, algorithm):
    # Few enough ratings that some pairs of items have no rater in common.
    trainset = stars.subset(np.arange(400)).to_surprise().build_full_trainset()
    algorithm.fit(trainset)
    users = np.arange(trainset.n_users)[::-3]
    items = [trainset.to_raw_iid(item) for item in trainset.all_items()]
    expected = [[algorithm.predict(trainset.to_raw_uid(u), item, clip=False).est for item in items] for u in users]
    np.testing.assert_allclose(score_all_items(algorithm, users), expected, atol=1e-9)


def test_the_seeded_normal_predictor_draws_what_surprises_does(stars, monkeypatch):
    trainset = stars.to_surprise().build_full_trainset()
    monkeypatch.setattr(np.random, "normal", np.random.RandomState(3).normal)
    theirs, ours = surprise.NormalPredictor().fit(trainset), SeededNormalPredictor(3).fit(trainset)
    drawn = [ours.estimate(), *score_all_items(ours, np.arange(1))[0]]
    assert drawn == pytest.approx([theirs.estimate() for _ in drawn])
