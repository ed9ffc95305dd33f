"""A fit from start to end: in this process or, for a Dask frame, on its cluster."""

from surprise import Trainset

from lowrank_recsys.data import Partitions, is_dask_frame
from lowrank_recsys.recommender._arguments import RatingSource
from lowrank_recsys.recommender._cluster import current_client, fit_on_cluster
from lowrank_recsys.recommender._fitted import Fitted
from lowrank_recsys.recommender._training import read_training
from lowrank_recsys.solvers import Options, fit_ratings


def fit_model(source: RatingSource, options: Options) -> Fitted:
    if isinstance(source, Partitions) or is_dask_frame(source):
        if client := current_client():
            return fit_on_cluster(client, source, options)
        source = source.compute()  # type: ignore[union-attr]
    data = read_training(source)
    return Fitted(
        users=data.users,
        items=data.items,
        scale=data.scale,
        source=data.matrix,
        model=fit_ratings(data.matrix, options),
        options=options,
        ready_trainset=source if isinstance(source, Trainset) else None,
    )
