"""The tables that are learnt from picks before any setting is chosen, and the model that settings make of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import with_entries
from lowrank_recsys.solvers.exposure.histories import Dislikes
from lowrank_recsys.solvers.exposure.popularity import count_powers, trend_and_prior
from lowrank_recsys.solvers.exposure.settings import Settings
from lowrank_recsys.solvers.exposure.spectrum import Spectrum
from lowrank_recsys.solvers.exposure.state import State


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Without times, `successors` is empty and `recent_counts`, which has an entry for each half life, is zero."""

    n_users: int
    implicit: bool
    dislikes: Dislikes
    counts: np.ndarray
    spectrum: Spectrum
    regression_weights: sparse.csr_array
    shrinkage: np.ndarray
    successors: sparse.csr_array
    recent_counts: dict[float, np.ndarray]

    def neighbours(self, settings: Settings) -> sparse.csr_array:
        weights = self.regression_weights
        return with_entries(weights, weights.data ** np.float32(settings.neighbour_power))

    def trend_and_prior(self, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
        return trend_and_prior(self.counts, self.recent_counts[settings.trend_half_life], settings)

    def state(self, settings: Settings) -> State:
        vectors = self.spectrum.filtered(settings) * count_powers(self.counts, settings.factor_target)[:, None]
        settings = settings._replace(rank=vectors.shape[1])
        values = self.spectrum.values[: settings.rank]
        return replace(
            State.fresh(settings, values, vectors, self.neighbours(settings), self.counts, self.n_users),
            implicit=self.implicit,
            dislikes=self.dislikes,
            successors=self.successors,
            shrinkage=self.shrinkage,
            recent_counts=self.recent_counts[settings.trend_half_life],
        )
