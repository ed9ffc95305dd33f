"""Average the sampler's sweeps into posterior means."""

from functools import partial

import numpy as np

from lowrank_recsys.solvers.gibbs.chain import Chain

# The rotation is found from this many rows of each side: those with the most ratings, whose factors are best known.
_ALIGNED_ROWS = 1000


class PosteriorAverage:
    """Running means of both sides' vectors.

    Rotating both sides' factors alike changes no rating, so the chain drifts freely in that way and a plain average
    would shrink. Each sweep is therefore first rotated onto the average so far (a Procrustes alignment). The average
    is of each row's conditional mean given the other side, which is less noisy than its draw.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._vectors = [np.zeros_like(side.mean) for side in chain.sides]
        self._covariances = np.zeros((2, chain.width, chain.width))
        self._relative_noise = [np.zeros_like(side.counts) for side in chain.sides]
        self._noise_variances: list[float] = []
        self._busiest = [np.sort(np.argsort(-side.counts, kind="stable")[:_ALIGNED_ROWS]) for side in chain.sides]

    def add(self) -> None:
        """Take in the chain's latest sweep."""
        self._chain.defer(partial(self._add_sides, align=self.count > 0))
        self._noise_variances.append(1 / self._chain.noise_precision)

    @property
    def count(self) -> int:
        return len(self._noise_variances)

    def noise_decline(self) -> float:
        """The noise variance at the average's start over the chain's present one. Long averages use several sweeps."""
        values, span = [*self._noise_variances, 1 / self._chain.noise_precision], self.count // 8 + 1
        return sum(values[:span]) / sum(values[-span:])

    def _add_sides(self, align: bool) -> None:
        sides = self._chain.sides
        rotation = np.eye(self._chain.width, dtype=np.float32)
        if align:
            users, items = (
                (side.mean[rows] * side.counts[rows, None]).T @ total[rows]
                for side, rows, total in zip(sides, self._busiest, self._vectors, strict=True)
            )
            left, _, right = np.linalg.svd((users + items)[1:, 1:])
            rotation[1:, 1:] = left @ right
        for at, side in enumerate(sides):
            self._vectors[at] += side.mean @ rotation
            self._covariances[at] += rotation.T @ side.prior.covariance @ rotation
            self._relative_noise[at] += 1 / side.noise_weights

    def vectors(self) -> list[np.ndarray]:
        self._chain.catch_up()
        return [total / np.float32(self.count) for total in self._vectors]

    def covariance(self, side: int) -> np.ndarray:
        self._chain.catch_up()
        return self._covariances[side] / self.count

    def noise_weights(self, side: int) -> np.ndarray:
        self._chain.catch_up()
        return (self.count / self._relative_noise[side]).astype(np.float32)

    @property
    def noise_variance(self) -> float:
        return sum(self._noise_variances) / self.count
