"""`complete` and `reconstruct`: a whole low-rank matrix from some of its entries, or from linear measurements."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lowrank_recsys._core.blas import limit_blas
from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import Ratings
from lowrank_recsys.matrix import _ratings
from lowrank_recsys.matrix._columns import ColumnUnits
from lowrank_recsys.matrix._input import Observed, check_cells, read_observed
from lowrank_recsys.solvers import (
    Entries,
    FactorFit,
    Operator,
    Options,
    Seed,
    Solution,
    checked_values,
    fit_matrix,
    seed_from,
    solver_for,
)

MODELS = ("auto", "plain", "standardised", "ratings")


class Fit(Solution):
    """The posterior of a low-rank matrix, from `complete` or `reconstruct`.

    Attributes
    ----------
    matrix : ndarray of shape (p, q)
        The estimate: the posterior mean. Observed entries are estimated too, without their noise.
    std : ndarray of shape (p, q)
        The posterior standard deviation of each entry, without measurement noise. Computed on first use.
    rank : int
        How many directions stand out from the noise. Where it was sampled, the most probable number.
    rank_probabilities : ndarray or None
        The posterior probability of rank 0, 1, 2 and so on, if `solver` is "sampled".
    noise_variance : float
        The estimated variance of a measurement's noise.
    column_noise : ndarray of shape (q,)
        The noise's standard deviation in each column. Only the model "standardised" lets it differ.
    converged : bool
        Whether the solver's own rule stopped it, and not the limit on iterations.
    history : list of named tuples
        One record an iteration; `pandas.DataFrame(history)` makes a table of them.
    solver : {"factored", "sampled", "exact", "iterative"}
        The solver that ran.
    model : {"plain", "standardised", "ratings"}
        The model that was fitted.
    index, columns : pandas.Index
        A DataFrame's labels, the users and items of a `Ratings`, or else positions.

    Examples
    --------
    >>> import pandas as pd
    >>> from lowrank_recsys import complete
    >>> fit = complete(pd.DataFrame({"a": [1, 2, 3], "b": [2, 4, 6], "c": [3, 6, None]}))
    >>> fit.rank
    1
    >>> print(fit.to_frame().loc[2, "c"].round(2))
    9.0
    """

    def __init__(self, solution: Solution, model: str, labels: tuple[pd.Index, pd.Index] | None = None) -> None:
        vars(self).update(vars(solution))
        self.model = model
        self.index, self.columns = labels or map(pd.RangeIndex, self.matrix.shape)

    def to_frame(self, *, std: bool = False) -> pd.DataFrame:
        """Return a copy of `matrix`, or with `std=True` of `std`, labelled by `index` and `columns`."""
        return pd.DataFrame(self.std if std else self.matrix, index=self.index, columns=self.columns, copy=True)

    def __repr__(self) -> str:
        return (
            f"Fit(shape={self.matrix.shape}, rank={self.rank}, noise_variance={self.noise_variance:.4g}, "
            f"converged={self.converged}, solver={self.solver!r}, model={self.model!r})"
        )


def complete(
    data: ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix | Ratings,
    *,
    model: str = "auto",
    penalty: str = "logdet",
    s: float = 0.5,
    sides: str = "both",
    solver: str = "auto",
    noise_rule: str = "em",
    preset: str | None = None,
    max_rank: int | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    random_state: Seed = 0,
    n_threads: int | None = None,
) -> Fit:
    """Fill in a low-rank matrix from some of its entries. The rank and the noise are found from the data.

    Parameters
    ----------
    data : array, masked array, DataFrame, sparse matrix or Ratings
        NaN, None and masked entries are unobserved. In a sparse matrix the stored entries, zeros too, are the
        observed ones. At most 200 million cells, because the result is dense. It is never changed.
    model : {"auto", "plain", "standardised", "ratings"}
        A low-rank matrix alone; the same after each column is centred and scaled, for columns in different units; or
        `RSVM`'s model, which adds biases and features of the mask. "auto" takes the last for `Ratings`, and otherwise
        the one that suits the data.
    penalty, s, sides, solver, noise_rule, preset, max_rank, max_iter, tol, random_state, n_threads
        As for `reconstruct`.

    Returns
    -------
    Fit
        With `matrix`, `std`, `rank`, `noise_variance`, `converged`, `history` and `to_frame()`.

    Examples
    --------
    >>> from lowrank_recsys import complete
    >>> complete([[1, 2, 3], [2, 4, 6], [3, 6, None]]).matrix[2].round(2)
    array([3., 6., 9.])
    """
    options = _options(locals())
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"model={model!r} is unknown. Use one of: {', '.join(map(repr, MODELS))}.")
    if model == "ratings" and preset:
        raise InputError("preset='paper' fits a plain matrix, so it cannot serve model='ratings'. Drop one of them.")
    observed = read_observed(data)
    if model == "ratings" or (model == "auto" and observed.scale is not None and not preset):
        return _complete_ratings(observed, options)
    y, entries = observed.values, observed.entries
    with limit_blas(options.n_threads):
        has_factors = solver_for(entries, options) in ("factored", "sampled")
        if model == "standardised":
            units = ColumnUnits.of(y, entries)
            problem = units.standardise(y, entries), entries, options
            solution = FactorFit(*problem).solution(noise_by_column=True) if has_factors else fit_matrix(*problem)
            return Fit(units.restore(solution), model, observed.labels)
        if model == "plain" or not has_factors:
            return Fit(fit_matrix(y, entries, options), "plain", observed.labels)
        plain = FactorFit(y, entries, options)
        if not _ratings.predicts_better(y, entries, options, plain.noise):
            return _plain_or_standardised(plain, observed, options)
    return _complete_ratings(observed, options)


def reconstruct(
    y: ArrayLike,
    A: ArrayLike | sparse.sparray | sparse.spmatrix | LinearOperator,
    shape: tuple[int, int],
    *,
    penalty: str = "logdet",
    s: float = 0.5,
    sides: str = "both",
    solver: str = "auto",
    noise_rule: str = "em",
    preset: str | None = None,
    max_rank: int | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    random_state: Seed = 0,
    n_threads: int | None = None,
) -> Fit:
    """Recover a low-rank matrix X from y = A vec(X) + noise. The rank and the noise are found from the data.

    Parameters
    ----------
    y : array of shape (m,)
        The measurements.
    A : array, sparse matrix or LinearOperator of shape (m, p * q)
        `vec` stacks columns, as `X.ravel(order="F")` does. A `LinearOperator` needs its adjoint.
    shape : (int, int)
        The shape (p, q) of X.
    penalty : {"logdet", "schatten"}
        The low-rank penalty: the log-determinant (the paper's RSVM-LD) or the Schatten norm (RSVM-SN).
    s : float
        The Schatten exponent, 0 < s <= 1.
    sides : {"both", "left", "right"}
        Whether the prior learns a covariance of the rows (left), of the columns (right) or both.
        The factored solver serves only "both".
    solver : {"auto", "factored", "sampled", "exact", "iterative"}
        "factored" is this project's variational fit, and "sampled" goes on from it to average over the posterior. The
        other two fit the paper's model. "auto" takes the first of factored, exact and iterative that can serve the
        problem, and samples where there are few measurements for each unknown.
    noise_rule : {"em", "mackay"}
        The paper's first or second update of the noise precision.
    preset : {None, "paper"}
        "paper" runs the exact solver with the authors' settings, on the data as given. Without it, scaling the data
        scales the result.
    max_rank : int, optional
        A ceiling on the rank.
    max_iter : int, optional
        A ceiling on the iterations, the sampler's included. By default each solver has its own.
    tol : float, optional
        Stop when an iteration's `change` in `history` is at most this. The sampler's sweeps do not stop early.
    random_state : int, NumPy generator or None
        The default makes every call give the same result.
    n_threads : int, optional
        The number of threads. By default, all cores.

    Returns
    -------
    Fit
        With `matrix`, `std`, `rank`, `noise_variance`, `converged`, `history` and `to_frame()`.

    References
    ----------
    Sundin, Rojas, Jansson and Chatterjee, "Bayesian Learning for Low-rank Matrix Reconstruction", arXiv:1501.05740.

    Examples
    --------
    >>> import numpy as np
    >>> from lowrank_recsys import reconstruct
    >>> truth = np.outer([1, 2, 3, 4, 5], [3, 1, 4, 1, 5, 9])
    >>> A = np.random.default_rng(0).normal(size=(25, truth.size))
    >>> fit = reconstruct(A @ truth.ravel(order="F"), A, shape=truth.shape)
    >>> fit.rank, np.allclose(fit.matrix, truth, atol=0.01)
    (1, True)
    """
    options = _options(locals())
    operator = Operator(A, shape)
    check_cells(operator.shape)
    values = checked_values(y, operator)
    with limit_blas(options.n_threads):
        return Fit(fit_matrix(values, _entries_picked_by(operator) or operator, options), "plain")


def _options(arguments: dict[str, Any]) -> Options:
    shared = {name: value for name, value in arguments.items() if name in Options.__dataclass_fields__}
    return Options(**shared, seed=seed_from(arguments["random_state"]))


def _entries_picked_by(operator: Operator) -> Entries | None:
    """A sparse A with a single 1 in each row is completion, which is far cheaper."""
    A = operator.A
    if not (sparse.issparse(A) and np.all(np.diff(A.indptr) == 1) and np.all(A.data == 1)):
        return None
    cols, rows = np.divmod(A.indices, operator.shape[0])
    return Entries(rows, cols, operator.shape)


def _plain_or_standardised(plain: FactorFit, observed: Observed, options: Options) -> Fit:
    y, entries = observed.values, observed.entries
    units = ColumnUnits.of(y, entries)
    if units.may_differ(plain):
        standardised = FactorFit(units.standardise(y, entries), entries, options)
        if units.explain_better(standardised, plain, entries):
            return Fit(units.restore(standardised.solution(noise_by_column=True)), "standardised", observed.labels)
    return Fit(plain.solution(), "plain", observed.labels)


def _complete_ratings(observed: Observed, options: Options) -> Fit:
    solution = _ratings.solve(observed.values, observed.entries, options)
    if observed.scale is not None:
        np.clip(solution.matrix, *observed.scale, out=solution.matrix)
    return Fit(solution, "ratings", observed.labels)
