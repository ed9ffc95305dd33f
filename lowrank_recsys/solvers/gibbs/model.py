"""The fitted default rating model, as the recommender uses it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.threads import single_threaded_blas
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.context import NO_CONTEXT, Attributes, Context
from lowrank_recsys.solvers.gibbs import arrays as stored
from lowrank_recsys.solvers.gibbs.chain import Sweep
from lowrank_recsys.solvers.gibbs.fitting import GibbsFit, fit_blocks
from lowrank_recsys.solvers.gibbs.fold_in import FoldIn
from lowrank_recsys.solvers.gibbs.newcomers import recent_rows
from lowrank_recsys.solvers.gibbs.prediction import GibbsUsers
from lowrank_recsys.solvers.gibbs.rows import Posterior
from lowrank_recsys.solvers.gibbs.update import follow_changes, rating_counts, rearranged, reset_unrated
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.rating_model import STALE_SHARE, check_layout, needs_refit
from lowrank_recsys.solvers.units import Units


@dataclass(frozen=True)
class GibbsModel:
    """See `rating_model.RatingModel`."""

    kind: ClassVar[str] = "factored"

    units: Units
    posterior: Posterior
    n_iter: int
    converged: bool
    updated_ratings: int = 0
    history: tuple[Sweep, ...] = ()  # not saved

    @property
    def rank(self) -> int:
        return self.posterior.rows[USERS].vectors.shape[1] - 1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.posterior.rows[USERS]) - 1, len(self.posterior.rows[ITEMS]) - 1

    @property
    def on_levels(self) -> bool:
        return len(self.posterior.levels.values) > 0

    @property
    def noise_variance(self) -> float:
        # The latent mean of a user and an item both unseen varies as much as it does over all pairs.
        signal = self._everyone.latent(np.array([-1]), np.array([-1]))[1, 0]
        standardised = self.posterior.levels.noise_variance(self.posterior.noise_variance, signal)
        return standardised * self.units.scale * self.units.scale

    @cached_property
    def _everyone(self) -> GibbsUsers:
        return GibbsUsers(self.posterior.rows[USERS], self.posterior, self.units)

    @cached_property
    def _fold_in(self) -> FoldIn:
        return FoldIn(self.posterior, USERS)

    @classmethod
    def fit(cls, ratings: sparse.csr_array, options: Options, context: Context = NO_CONTEXT) -> Self:
        """The sampler sees only the users and items that have ratings. The others are put back afterwards."""
        counts = rating_counts(ratings)
        users, items = (np.where(count > 0, np.cumsum(count > 0) - 1, -1).astype(np.int32) for count in counts)
        if items.min() < 0:
            ratings = sparse.csr_array((ratings.data, items[ratings.indices], ratings.indptr))
        if users.min() < 0:
            ratings = sparse.csr_array((ratings.data, ratings.indices, np.unique(ratings.indptr)))
        attributes = _of_rows(context.users, users >= 0), _of_rows(context.items, items >= 0)
        with single_threaded_blas(), LocalBlocks(ratings, options.n_threads) as blocks:
            fit = fit_blocks(blocks, options, attributes, recent_rows(ratings, context.times))
        posterior = rearranged(fit.posterior, (users, items))
        reset_unrated(posterior, counts, context)
        return cls._of(replace(fit, posterior=posterior), blocks.units)

    @classmethod
    def fit_blocks(cls, blocks: BlockedRatings, options: Options) -> Self:
        with single_threaded_blas():
            return cls._of(fit_blocks(blocks, options), blocks.units)

    @classmethod
    def _of(cls, fit: GibbsFit, units: Units) -> Self:
        return cls(units, fit.posterior, len(fit.history), fit.converged, history=tuple(fit.history))

    def predict(self, users: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._everyone.predict(users, items)

    def noise_variances(self, users: np.ndarray, items: np.ndarray) -> np.ndarray:
        mean, uncertainty, noise = self._everyone.latent(users, items)
        if self.on_levels:
            _, variance, slope = self.posterior.levels.moments(mean, uncertainty + noise)
            noise = np.maximum(variance - slope * slope * uncertainty, variance / 100)
        return noise * self.units.scale * self.units.scale

    def users(self, users: np.ndarray) -> GibbsUsers:
        return GibbsUsers(self.posterior.rows[USERS][users], self.posterior, self.units)

    def fold_in(self, items: np.ndarray, values: np.ndarray) -> GibbsUsers:
        if not len(items):
            return self.users(np.array([-1]))
        positions = np.arange(len(items), dtype=np.int32)
        block = RowBlock(np.array([0, len(items)]), positions, self.units.standardise(values))
        return GibbsUsers(self._fold_in.solve(block, items), self.posterior, self.units)

    def influence(self, user: int, items: np.ndarray, values: np.ndarray, target: int) -> np.ndarray:
        """A user's posterior mean is linear in the ratings' residuals from the prior mean: one term for each."""
        own, targets = self.users(np.array([user])) if user >= 0 else self.fold_in(items, values), np.array([target])
        mean, uncertainty, noise = own.latent(np.zeros(1, np.intp), targets)
        (slope,) = self.posterior.levels.moments(mean, uncertainty + noise)[2]
        (direction,) = self.posterior.rows[ITEMS][targets].regressors()
        terms = self._fold_in.influences(own.rows, items, self.units.standardise(values))
        return terms @ direction * (float(slope) * self.units.scale)

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """On a scale of levels, the sum that these give is the straight line closest to the estimates."""
        size = self.units.scale * self.posterior.levels.slope
        multipliers = np.array([size] + [np.sqrt(size)] * self.rank)
        users, items = (rows.vectors[:-1] * multipliers for rows in self.posterior.rows)
        users[:, 0] += self.units.centre
        return users, items

    def item_vectors(self) -> np.ndarray:
        return self._taste_vectors(ITEMS)

    def user_vectors(self) -> np.ndarray:
        return self._taste_vectors(USERS)

    def _taste_vectors(self, side: int) -> np.ndarray:
        """Scaled so that an inner product is the covariance, over the other side, of two rows' factor terms."""
        own, other = (self.posterior.rows[at].vectors[:-1, 1:] for at in (side, 1 - side))
        return own * np.sqrt(np.square(other).mean(axis=0))

    def relevances(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        users, items = (None if effects is None else effects.relevances for effects in self.posterior.effects)
        return users, items

    def updated(
        self,
        before: sparse.csr_array,
        ratings: sparse.csr_array,
        changes: sparse.csr_array,
        options: Options,
        context: Context = NO_CONTEXT,
    ) -> Self:
        stale = self.updated_ratings + changes.nnz
        if needs_refit(stale, ratings, changes, self.units.centre, self.units.scale) or self._lacks(
            before, changes, context
        ):
            return self.fit(ratings, options, context)
        users, items = (
            np.where(np.arange(new) < old, np.arange(new), -1)
            for old, new in zip(self.shape, ratings.shape, strict=True)
        )
        posterior = rearranged(self.posterior, (users, items))
        starts = np.pad(before.indptr, (0, len(users) - before.shape[0]), mode="edge")
        before = sparse.csr_array((before.data, before.indices, starts), ratings.shape)
        reset_unrated(posterior, rating_counts(before), context)
        follow_changes(posterior, self.units, before, ratings, rating_counts(changes), context)
        return replace(self, posterior=posterior, updated_ratings=stale)

    def _lacks(self, before: sparse.csr_array, changes: sparse.csr_array, context: Context) -> bool:
        """Whether an update brings what only a fit can learn: a rating beyond the levels, or other attributes."""
        for effects, attributes in zip(self.posterior.effects, (context.users, context.items), strict=True):
            if attributes is not None and (effects is None or len(effects.weights) != len(attributes.groups)):
                return True
        if not (self.on_levels and changes.nnz):
            return False
        return bool(changes.data.min() < before.data.min() or changes.data.max() > before.data.max())

    def reduced(
        self,
        before: sparse.csr_array,
        ratings: sparse.csr_array,
        users: np.ndarray,
        items: np.ndarray,
        options: Options,
        context: Context = NO_CONTEXT,
    ) -> Self:
        stale = self.updated_ratings + before.nnz - ratings.nnz
        if stale > STALE_SHARE * ratings.nnz:
            return self.fit(ratings, options, context)
        # The remaining rows are moved while the removed ones, whose ratings they unlearn, are still in place.
        left = ratings.tocoo()
        after = sparse.csr_array((left.data, (users[left.row], items[left.col])), before.shape)
        lost = [old - new for old, new in zip(rating_counts(before), rating_counts(after), strict=True)]
        posterior = rearranged(self.posterior, (np.arange(self.shape[USERS]), np.arange(self.shape[ITEMS])))
        in_place = Context(None, _at(context.users, users, len(lost[0])), _at(context.items, items, len(lost[1])))
        follow_changes(posterior, self.units, before, after, (lost[USERS], lost[ITEMS]), in_place)
        posterior = rearranged(posterior, (users, items))
        reset_unrated(posterior, rating_counts(ratings), context)
        return replace(self, posterior=posterior, updated_ratings=stale)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return stored.to_arrays(self.posterior) | {
            "units": np.array([self.units.centre, self.units.scale]),
            "progress": np.array([self.n_iter, self.converged, self.updated_ratings], np.int64),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        check_layout(arrays, {"units": ((2,), np.float64), "progress": ((3,), np.int64)})
        units, (sweeps, converged, stale) = Units(*arrays["units"].tolist()), arrays["progress"].tolist()
        if not units.scale > 0:
            raise ValueError("the ratings' scale is not positive")
        return cls(units, stored.from_arrays(arrays), sweeps, bool(converged), stale)


def _of_rows(attributes: Attributes | None, kept: np.ndarray) -> Attributes | None:
    return None if attributes is None else replace(attributes, values=attributes.values[np.flatnonzero(kept)])


def _at(attributes: Attributes | None, positions: np.ndarray, count: int) -> Attributes | None:
    """The attributes at `positions` among `count` rows, the others being empty."""
    if attributes is None:
        return None
    entries = attributes.values.tocoo()
    return replace(
        attributes,
        values=sparse.csr_array((entries.data, (positions[entries.row], entries.col)), (count, entries.shape[1])),
    )
