"""The fitted default rating model: predictions, fold-in, updates and its state as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.threads import single_threaded_blas
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.gibbs.chain import Sweep, prior_scales
from lowrank_recsys.solvers.gibbs.fitting import fit_blocks
from lowrank_recsys.solvers.gibbs.rows import RowPosteriors, RowPrior, solve_rows
from lowrank_recsys.solvers.gibbs.update import update_rows
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.rating_model import check_layout, needs_refit
from lowrank_recsys.solvers.units import Units

_PAIRS_AT_ONCE = 1 << 13
_SIDE_NAMES = ("user", "item")


@dataclass(frozen=True)
class GibbsUsers:
    rows: RowPosteriors
    model: "GibbsModel"

    def predict(self, members: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = np.empty((2, len(members)))
        for start in range(0, len(members), _PAIRS_AT_ONCE):
            part = slice(start, start + _PAIRS_AT_ONCE)
            a, b = self.rows[members[part]], self.model.rows[ITEMS][items[part]]
            mean[part] = np.einsum("ij,ij->i", a.vectors, b.regressors()) + b.vectors[:, 0]
            variance[part] = np.einsum("ij,ij->i", *self._variance_factors(a, b))
        return self._in_units(mean, variance)

    def predict_grid(self, items: np.ndarray | None = None, *, noise: bool = True) -> tuple[np.ndarray, np.ndarray]:
        b = self.model.rows[ITEMS][slice(-1) if items is None else items]
        mean = self.rows.vectors @ b.regressors().T
        mean += b.vectors[:, 0]
        left, right = self._variance_factors(self.rows, b)
        terms = slice(None if noise else -1)
        return self._in_units(mean, left[:, terms] @ right[:, terms].T)

    def _variance_factors(self, a: RowPosteriors, b: RowPosteriors) -> tuple[np.ndarray, np.ndarray]:
        """Two tables whose rows' inner product is a rating's variance. Their last columns give the noise's part."""
        item_moments = np.square(b.vectors) + b.variances
        item_moments[:, 0] = 1
        noise = np.float32(self.model.standard_noise_variance) / a.noise_weights[:, None]
        left = np.concatenate([a.variances, np.square(a.regressors()), noise], axis=1)
        return left, np.concatenate([item_moments, b.variances, 1 / b.noise_weights[:, None]], axis=1)

    def _in_units(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean *= self.model.units.scale
        mean += self.model.units.centre
        deviation = np.sqrt(variance, out=variance)
        deviation *= self.model.units.scale
        return mean, deviation


@dataclass(frozen=True)
class GibbsModel:
    """See `rating_model.RatingModel`. Each side has one more row, at position -1, for an unseen user or item."""

    kind: ClassVar[str] = "factored"

    units: Units
    rows: tuple[RowPosteriors, RowPosteriors]
    priors: tuple[RowPrior, RowPrior]
    standard_noise_variance: float
    n_iter: int
    converged: bool
    updated_ratings: int = 0
    history: tuple[Sweep, ...] = ()  # not saved

    @property
    def rank(self) -> int:
        return self.rows[USERS].vectors.shape[1] - 1

    @property
    def noise_variance(self) -> float:
        return self.standard_noise_variance * self.units.scale * self.units.scale

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows[USERS]) - 1, len(self.rows[ITEMS]) - 1

    @classmethod
    def fit(cls, ratings: sparse.csr_array, options: Options) -> Self:
        with LocalBlocks(ratings, options.n_threads) as blocks:
            return cls.fit_blocks(blocks, options)

    @classmethod
    def fit_blocks(cls, blocks: BlockedRatings, options: Options) -> Self:
        with single_threaded_blas():
            fit = fit_blocks(blocks, options)
        users, items = (_with_unseen_row(*side) for side in zip(fit.rows, fit.priors, strict=True))
        state = blocks.units, (users, items), fit.priors, fit.noise_variance
        return cls(*state, len(fit.history), fit.converged, history=tuple(fit.history))

    def predict(self, users: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return GibbsUsers(self.rows[USERS], self).predict(users, items)

    def users(self, users: np.ndarray) -> GibbsUsers:
        return GibbsUsers(self.rows[USERS][users], self)

    def fold_in(self, items: np.ndarray, values: np.ndarray) -> GibbsUsers:
        if not len(items):
            return self.users(np.array([-1]))
        block = RowBlock(
            np.array([0, len(items)]), np.arange(len(items), dtype=np.int32), self.units.standardise(values)
        )
        prior = replace(self.priors[USERS], implicit=self.priors[USERS].implicit[items])
        return GibbsUsers(solve_rows(USERS, block, self.rows[ITEMS][items], prior, self.standard_noise_variance), self)

    def influence(self, user: int, items: np.ndarray, values: np.ndarray, target: int) -> np.ndarray:
        """A user's posterior mean is linear in the ratings' residuals from the prior mean: one term for each."""
        rated, prior = self.rows[ITEMS][items], self.priors[USERS]
        own = self.rows[USERS][np.array([user])] if user >= 0 else self.fold_in(items, values).rows
        scale = prior_scales(own.noise_weights)
        precision = float(own.noise_weights[0]) / self.standard_noise_variance
        regressors = rated.regressors().astype(np.float64)
        weighted = regressors * (precision * rated.noise_weights[:, None])
        matrix = (
            np.linalg.inv(prior.covariance * scale**2)
            + weighted.T @ regressors
            + np.diag(precision * rated.ridge_penalties().sum(axis=0))
        )
        (expected,) = prior.means(np.array([len(items)]), prior.implicit[items].sum(axis=0), scale)
        residuals = self.units.standardise(values) - rated.vectors[:, 0] - regressors @ expected
        direction = np.linalg.solve(matrix, self.rows[ITEMS][np.array([target])].regressors()[0])
        return (weighted @ direction) * residuals * self.units.scale

    def item_vectors(self) -> np.ndarray:
        """Scaled so that an inner product is the covariance, over users, of two items' factor terms."""
        scales = np.sqrt(np.square(self.rows[USERS].vectors[:-1, 1:]).mean(axis=0))
        return self.rows[ITEMS].vectors[:-1, 1:] * scales

    def updated(
        self, before: sparse.csr_array, ratings: sparse.csr_array, changes: sparse.csr_array, options: Options
    ) -> Self:
        stale = self.updated_ratings + changes.nnz
        if needs_refit(stale, ratings, changes, self.units.centre, self.units.scale):
            return self.fit(ratings, options)
        noise_variance = self.standard_noise_variance
        rows, priors = update_rows(self.rows, self.priors, noise_variance, self.units, before, ratings, changes)
        return replace(self, rows=rows, priors=priors, updated_ratings=stale)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {
            "units": np.array([self.units.centre, self.units.scale]),
            "noise_variance": np.array(self.standard_noise_variance),
            "progress": np.array([self.n_iter, self.converged, self.updated_ratings], np.int64),
        }
        for name, rows, prior in zip(_SIDE_NAMES, self.rows, self.priors, strict=True):
            arrays |= {f"{name}_{key}": value for key, value in (vars(rows) | vars(prior)).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        _check_arrays(arrays)
        users, items = (
            RowPosteriors(*(arrays[f"{name}_{field.name}"] for field in fields(RowPosteriors))) for name in _SIDE_NAMES
        )
        first, second = (
            RowPrior(*(arrays[f"{name}_{field.name}"] for field in fields(RowPrior))) for name in _SIDE_NAMES
        )
        sweeps, converged, stale = arrays["progress"].tolist()
        units, noise_variance = Units(*arrays["units"].tolist()), float(arrays["noise_variance"])
        return cls(units, (users, items), (first, second), noise_variance, sweeps, bool(converged), stale)


def _with_unseen_row(rows: RowPosteriors, prior: RowPrior) -> RowPosteriors:
    """Append the row of an unseen user or item. Its noise variance is the rows' mean plus one standard deviation."""
    noise = 1 / rows.noise_weights
    return RowPosteriors(
        np.vstack([rows.vectors, prior.means(np.zeros(1), np.zeros(1), np.ones(1))]),
        np.vstack([rows.variances, np.diag(prior.covariance)], dtype=np.float32),
        np.append(rows.noise_weights, 1 / (noise.mean() + noise.std())),
    )


def _check_arrays(arrays: Mapping[str, np.ndarray]) -> None:
    """The kernels check nothing, so a file's arrays must be exactly what they expect."""
    (users, width), (items, _) = arrays["user_vectors"].shape, arrays["item_vectors"].shape
    expected: dict[str, tuple[tuple[int, ...], type]] = {
        "units": ((2,), np.float64),
        "noise_variance": ((), np.float64),
        "progress": ((3,), np.int64),
    }
    positive = [arrays["units"][1:], arrays["noise_variance"], np.array(width)]
    for name, own, others in zip(_SIDE_NAMES, (users, items), (items - 1, users - 1), strict=True):
        expected |= {
            f"{name}_vectors": ((own, width), np.float32),
            f"{name}_variances": ((own, width), np.float32),
            f"{name}_noise_weights": ((own,), np.float32),
            f"{name}_shift": ((width,), np.float64),
            f"{name}_base": ((width,), np.float64),
            f"{name}_slope": ((width,), np.float64),
            f"{name}_activity_range": ((2,), np.float64),
            f"{name}_implicit": ((others, width), np.float32),
            f"{name}_typical": ((width,), np.float64),
            f"{name}_covariance": ((width, width), np.float64),
        }
        positive += [arrays[f"{name}_variances"], arrays[f"{name}_noise_weights"]]
    check_layout(arrays, expected)
    if not all((array > 0).all() for array in positive):
        raise ValueError("a variance or a weight is not positive")
