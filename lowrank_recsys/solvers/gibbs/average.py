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

    The chain also drifts by shifting one side's factors, which the other side's biases make up for. The product of
    two averages misses how those shifts vary together, and that would move every prediction of a long run. So each
    row's term with the other side's centre is averaged as a product, and the difference goes into its bias.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._vectors = [np.zeros_like(side.mean) for side in chain.sides]
        self._shares = [side.counts / side.counts.sum() for side in chain.sides]
        self._centre_terms = [np.zeros_like(side.counts) for side in chain.sides]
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
        for at, terms in enumerate(self._with_centres([side.mean for side in sides])):
            self._centre_terms[at] += terms
        for at, side in enumerate(sides):
            self._vectors[at] += side.mean @ rotation
            self._covariances[at] += rotation.T @ side.prior.covariance @ rotation
            self._relative_noise[at] += 1 / side.noise_weights

    def _with_centres(self, vectors: list[np.ndarray]) -> list[np.ndarray]:
        """Each row's factors times the other side's mean factors. Each side leaves out half of the centres' product."""
        centres = [shares @ rows for shares, rows in zip(self._shares, vectors, strict=True)]
        for centre in centres:
            centre[0] = 0
        return [
            rows @ centre - centres[0] @ centres[1] / 2 for rows, centre in zip(vectors, centres[::-1], strict=True)
        ]

    def vectors(self) -> list[np.ndarray]:
        self._chain.catch_up()
        means = [total / np.float32(self.count) for total in self._vectors]
        for rows, total, terms in zip(means, self._centre_terms, self._with_centres(means), strict=True):
            rows[:, 0] += total / np.float32(self.count) - terms
        return means

    def covariance(self, side: int) -> np.ndarray:
        self._chain.catch_up()
        return self._covariances[side] / self.count

    def noise_weights(self, side: int) -> np.ndarray:
        self._chain.catch_up()
        return (self.count / self._relative_noise[side]).astype(np.float32)

    @property
    def noise_variance(self) -> float:
        return sum(self._noise_variances) / self.count
