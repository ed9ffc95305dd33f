"""The fitted full-covariance rating model: a table of means and one of variances, and the prior behind them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg, sparse

from lowrank_recsys._core.blas import limit_blas
from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys._core.sparse import cells
from lowrank_recsys._core.svd import SVD
from lowrank_recsys.solvers.context import NO_CONTEXT, Context
from lowrank_recsys.solvers.measurements import Entries
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.paper import exact
from lowrank_recsys.solvers.paper.learning import TASK
from lowrank_recsys.solvers.paper.ratings import fitting
from lowrank_recsys.solvers.paper.ratings.newcomers import Population, with_jitter, with_new_row
from lowrank_recsys.solvers.paper.ratings.start import StartCovariance, features_of
from lowrank_recsys.solvers.paper.updates import KroneckerPrior
from lowrank_recsys.solvers.rating_model import STALE_SHARE, check_layout, needs_refit
from lowrank_recsys.solvers.solution import Step
from lowrank_recsys.solvers.units import Units, moments

# The iterative solver's limits on ratings. It holds several dense tables of each size, and its time is cubic in a side.
MAX_SIDE, MAX_CELLS = 10_000, 25_000_000
# The posterior mean is shrunk, so a singular value counts from this share of the largest that noise would give.
EDGE_SHARE = 0.5
SIMILARITY_DIMENSIONS = 32
_TABLES = ("mean", "variance", "left", "right", "projection", "centre", "coefficients")


@dataclass(frozen=True)
class TableUsers:
    """`rows` of two standardised tables, whose last column is the item never seen."""

    mean: np.ndarray
    variance: np.ndarray
    rows: np.ndarray
    model: "CovarianceModel"

    def predict(self, members: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = self.rows[members], items
        return self._in_units(self.mean[cells].astype(np.float64), self.variance[cells].astype(np.float64), True)

    def predict_grid(self, items: np.ndarray | None = None, *, noise: bool = True) -> tuple[np.ndarray, np.ndarray]:
        columns = slice(-1) if items is None else items
        return self._in_units(self.mean[self.rows][:, columns], self.variance[self.rows][:, columns], noise)

    def _in_units(self, mean: np.ndarray, variance: np.ndarray, noise: bool) -> tuple[np.ndarray, np.ndarray]:
        model, units = self.model, self.model.units
        deviation = np.sqrt(model.inflation * (variance + noise * model.standard_noise_variance))
        return units.centre + units.scale * mean, units.scale * deviation


@dataclass(frozen=True, kw_only=True)
class CovarianceModel:
    """The paper's model as a `rating_model.RatingModel`. Its tables are float32 and standardised.

    The last row of `mean` and `variance` is for an unknown user, and the last column for an unknown item. `left` and
    `right` are the prior's covariances. A new user's prior mean is their mask features times `coefficients`.
    """

    kind: ClassVar[str] = "covariance"
    on_levels: ClassVar[bool] = False

    units: Units
    mean: np.ndarray
    variance: np.ndarray
    left: np.ndarray
    right: np.ndarray
    projection: np.ndarray
    centre: np.ndarray
    coefficients: np.ndarray
    standard_noise_variance: float
    inflation: float
    rank: int
    n_iter: int
    converged: bool
    updated_ratings: int = 0
    # The inflation of the differences between users in a fold-in. Only models of format version 1 have any.
    fold_in_inflation: float = 1.0
    history: tuple[Step, ...] = ()  # not saved

    @property
    def noise_variance(self) -> float:
        return self.inflation * self.standard_noise_variance * self.units.scale * self.units.scale

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @classmethod
    def fit(cls, ratings: sparse.csr_array, options: Options, context: Context = NO_CONTEXT) -> Self:
        entries = _checked_entries(ratings, options, context)
        with limit_blas(options.n_threads):
            if options.preset:
                learnt = fitting.learn_as_authors(ratings.data.astype(np.float64), entries, options)
                return cls._of(learnt, entries, Units(0.0, 1.0), StartCovariance.featureless(*ratings.shape))
            units, (users, items) = Units.of(moments(ratings.data)), StartCovariance.of_mask(ratings, options)
            y = units.standardise(ratings.data).astype(np.float64)
            learnt = fitting.learn(y, entries, (users.covariance(), items.covariance()), options)
            return cls._of(learnt, entries, units, users)

    @classmethod
    def _of(cls, learnt: fitting.LearntPosterior, entries: Entries, units: Units, users: StartCovariance) -> Self:
        posterior, prior = learnt.posterior, learnt.posterior.prior
        p, q = entries.shape
        user_counts, item_counts = np.bincount(entries.rows, minlength=p), np.bincount(entries.cols, minlength=q)
        mean, variance = with_new_row(
            posterior.mean, np.maximum(posterior.variance(), 0.0), user_counts, learnt.inflation
        )
        mean, variance = (table.T for table in with_new_row(mean.T, variance.T, item_counts, learnt.inflation))
        coefficients = users.regression() @ posterior.mean
        tables = mean, variance, prior.left, prior.right, users.projection, users.centre, coefficients
        edge = (np.sqrt(p) + np.sqrt(q)) * np.sqrt(prior.noise_variance * p * q / posterior.count)
        rank = np.count_nonzero(linalg.svdvals(posterior.mean) > EDGE_SHARE * edge)
        report(TASK, 1, 1)
        return cls(
            units=units,
            **_named(np.ascontiguousarray(table, np.float32) for table in tables),
            standard_noise_variance=float(prior.noise_variance),
            inflation=float(learnt.inflation),
            rank=int(rank),
            n_iter=len(learnt.history),
            converged=bool(learnt.converged),
            history=tuple(learnt.history),
        )

    def predict(self, users: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.users(users).predict(np.arange(len(users)), items)

    def users(self, users: np.ndarray) -> TableUsers:
        return TableUsers(self.mean, self.variance, users, self)

    def fold_in(self, items: np.ndarray, values: np.ndarray) -> TableUsers:
        if not len(items):
            return self.users(np.array([-1]))
        gains, variance = self._users.regression(items)
        # As in `with_new_row`, the differences between users are exempt from the model's inflation.
        differences = self._users.unexplained_differences(items, gains)
        variance = np.maximum(variance + (self.fold_in_inflation / self.inflation - 1) * differences, 0)
        expected = self._expected(items)
        mean = expected + (self.units.standardise(values) - expected[items]) @ gains
        mean, variance = with_new_row(mean[:, None], variance[:, None], np.ones(len(mean)), self.inflation)
        return TableUsers(mean.T.astype(np.float32), variance.T.astype(np.float32), np.array([0]), self)

    def influence(self, user: int, items: np.ndarray, values: np.ndarray, target: int) -> np.ndarray:
        """As in a fold-in: what the user's ratings changed in the other users and the covariances is left out."""
        surprises = self.units.standardise(values) - self._expected(items)[items]
        return self._users.regression(items)[0][:, target] * surprises * self.units.scale

    def _expected(self, items: np.ndarray) -> np.ndarray:
        return features_of(items, self.projection, self.centre) @ self.coefficients

    @cached_property
    def _users(self) -> Population:
        return Population(self.mean[:-1, :-1], self.variance[:-1, :-1], self.right, self.standard_noise_variance)

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The biases, with the mean in the users', and then the leading singular vectors of the rest of the table."""
        table = self.units.scale * self.mean[:-1, :-1].astype(np.float64)
        left, values, right = (part[..., : self.rank] for part in self._svd)
        root = np.sqrt(values * self.units.scale)
        return (
            np.column_stack([table.mean(axis=1) + self.units.centre, left * root]),
            np.column_stack([table.mean(axis=0) - table.mean(), right * root]),
        )

    def user_vectors(self) -> np.ndarray:
        return self._svd.left * self._svd.values

    def item_vectors(self) -> np.ndarray:
        return self._svd.right * self._svd.values

    @cached_property
    def _svd(self) -> SVD:
        left, values, right = np.linalg.svd(_without_biases(self.mean[:-1, :-1]), full_matrices=False)
        kept = max(self.rank, SIMILARITY_DIMENSIONS)
        return SVD(left[:, :kept].copy(), values[:kept], right[:kept].T.copy())

    def relevances(self) -> tuple[None, None]:
        return None, None

    def noise_variances(self, users: np.ndarray, items: np.ndarray) -> np.ndarray:
        return np.full(len(users), self.noise_variance)

    def updated(
        self,
        before: sparse.csr_array,
        ratings: sparse.csr_array,
        changes: sparse.csr_array,
        options: Options,
        context: Context = NO_CONTEXT,
    ) -> Self:
        """Solve one posterior under the present prior, extended to the new users and items."""
        entries, stale = _checked_entries(ratings, options, context), self.updated_ratings + changes.nnz
        if not changes.nnz and ratings.shape == self.shape:
            return self
        if options.preset or needs_refit(stale, ratings, changes, self.units.centre, self.units.scale):
            return self.fit(ratings, options)
        (p, q), rows = self.shape, self.units.standardise_rows(ratings)
        items = Population(self.mean[:-1, :-1].T, self.variance[:-1, :-1].T, self.left, self.standard_noise_variance)
        left, right = self._users.extend(self.left, rows[p:, :q]), items.extend(self.right, rows[:p, q:].T.tocsr())
        return self._under((left, right), ratings, entries, options, stale)

    def reduced(
        self,
        before: sparse.csr_array,
        ratings: sparse.csr_array,
        users: np.ndarray,
        items: np.ndarray,
        options: Options,
        context: Context = NO_CONTEXT,
    ) -> Self:
        """Solve one posterior of the remaining ratings, under the present prior of the users and items that stay."""
        entries, stale = _checked_entries(ratings, options, context), self.updated_ratings + before.nnz - ratings.nnz
        if options.preset or stale > STALE_SHARE * ratings.nnz:
            return self.fit(ratings, options)
        left, right = with_jitter(self.left[np.ix_(users, users)]), with_jitter(self.right[np.ix_(items, items)])
        return self._under((left, right), ratings, entries, options, stale)

    def _under(
        self,
        covariances: tuple[np.ndarray, np.ndarray],
        ratings: sparse.csr_array,
        entries: Entries,
        options: Options,
        stale: int,
    ) -> Self:
        """The model of `ratings` under these prior covariances, with this model's units and noise."""
        prior = KroneckerPrior(*covariances, self.standard_noise_variance)
        with limit_blas(options.n_threads):
            infer = fitting.inference(self.units.standardise(ratings.data).astype(np.float64), entries, options)
            learnt = fitting.LearntPosterior(infer(prior), [], self.converged, self.inflation)
            model = self._of(learnt, entries, self.units, StartCovariance.of_mask(ratings, options)[0])
        return replace(model, n_iter=self.n_iter, updated_ratings=stale)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _TABLES} | {
            "units": np.array([self.units.centre, self.units.scale]),
            "variances": np.array([self.standard_noise_variance, self.inflation, self.fold_in_inflation]),
            "progress": np.array([self.rank, self.n_iter, self.converged, self.updated_ratings], np.int64),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        (p, _), (q, d) = arrays["left"].shape, arrays["projection"].shape
        shapes = (p + 1, q + 1), (p + 1, q + 1), (p, p), (q, q), (q, d), (d,), (d + 1, q)
        check_layout(arrays, {name: (shape, np.float32) for name, shape in zip(_TABLES, shapes, strict=True)})
        if arrays["variances"].shape == (2,):  # format version 1
            arrays = {**arrays, "variances": arrays["variances"][[0, 1, 1]]}
        check_layout(
            arrays, {"units": ((2,), np.float64), "variances": ((3,), np.float64), "progress": ((4,), np.int64)}
        )
        if min(arrays["units"][1], arrays["variances"].min()) <= 0 or arrays["variance"].min() < 0:
            raise ValueError("a variance is not positive")
        noise, inflation, fold_in_inflation = arrays["variances"].tolist()
        rank, n_iter, converged, stale = arrays["progress"].tolist()
        return cls(
            units=Units(*arrays["units"].tolist()),
            **_named(arrays[name] for name in _TABLES),
            standard_noise_variance=noise,
            inflation=inflation,
            fold_in_inflation=fold_in_inflation,
            rank=rank,
            n_iter=n_iter,
            converged=bool(converged),
            updated_ratings=stale,
        )


def _checked_entries(ratings: sparse.csr_array, options: Options, context: Context) -> Entries:
    """Refuse what the solver cannot serve, before any table is made."""
    p, q = ratings.shape
    if context.users is not None or context.items is not None:
        raise InputError(
            "The exact and iterative solvers take no user_features or item_features. "
            "Use solver='factored', with no preset."
        )
    if options.max_rank is not None:
        raise InputError("On ratings, the exact and iterative solvers have no max_rank. Use solver='factored'.")
    if max(p, q) > MAX_SIDE or p * q > MAX_CELLS:
        raise InputError(
            f"{p:,} users and {q:,} items are too many for the exact and iterative solvers. The iterative one takes "
            f"{MAX_SIDE:,} of either and {MAX_CELLS:,} pairs. Use solver='factored', with no preset."
        )
    entries = Entries(*cells(ratings), (p, q))
    if options.solver != "iterative":
        exact.check_size(entries, larger="solver='factored' or solver='iterative'")
    return entries


def _named(tables: Iterable[np.ndarray]) -> dict[str, Any]:
    return dict(zip(_TABLES, tables, strict=True))


def _without_biases(mean: np.ndarray) -> np.ndarray:
    return mean - mean.mean(axis=0) - mean.mean(axis=1, keepdims=True) + mean.mean()
