"""How much each signal counts: the part of the ranker's scores that the other signals could not have given."""

from collections.abc import Sequence

import numpy as np

from lowrank_recsys.solvers.lists.learning import Examples
from lowrank_recsys.solvers.lists.ranker import Inputs, Ranker, log_shares
from lowrank_recsys.solvers.lists.signals import Feature

MOST_EXAMPLES = 500


def shares_of(ranker: Ranker, examples: Examples, features: Sequence[Feature]) -> dict[str, float]:
    """Replace a source's features by their regression on all others, and see how far likely items' scores move."""
    examples, sources = examples[:MOST_EXAMPLES], np.array([feature.source for feature in features])
    scores = ranker.scores(examples.inputs)
    weights = np.exp(log_shares(scores, examples.log_weights) + examples.log_weights)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - np.einsum("ij,ij...->i...", weights, values)[:, None]

    spread = centred(examples.cells)
    flat = (spread * np.sqrt(weights)[..., None]).reshape(-1, len(sources)).astype(np.float64)
    covariance = flat.T @ flat / len(examples) + 1e-4 * np.eye(len(sources))
    moves = {}
    for source in dict.fromkeys(sources.tolist()):
        own = sources == source
        slopes = np.linalg.solve(covariance[~own][:, ~own], covariance[~own][:, own]).astype(np.float32)
        cells = examples.cells.copy()
        cells[..., own] += spread[..., ~own] @ slopes - spread[..., own]
        moved = centred(ranker.scores(Inputs(cells, examples.users)) - scores)
        moves[source] = float(np.sqrt((weights * moved**2).sum()))
    total = sum(moves.values())
    return {source: move / total if total else 1 / len(moves) for source, move in moves.items()}
