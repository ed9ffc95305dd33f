"""The random problems of the paper's section "Simulation experiments"."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np
from scipy import sparse

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError

KINDS = ("completion", "reconstruction")
# Of the matrix X and of a Gaussian A: 800 MB each.
MAX_CELLS = 100_000_000
# Past this the noise is below the rounding of the signal, or the signal below that of the noise.
MAX_DECIBELS = 300


class Sensing:
    """One measurement matrix, which several problems share. `entries` is (rows, cols) for completion."""

    def __init__(self, matrix: np.ndarray | sparse.csr_array, entries: tuple[np.ndarray, np.ndarray] | None) -> None:
        self.matrix = matrix
        self.entries = entries

    @cached_property
    def svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The thin SVD of a Gaussian A."""
        return np.linalg.svd(self.matrix, full_matrices=False)


@dataclass(frozen=True, eq=False)
class Problem:
    """One draw of y = A vec(X) + n, made by `Setting.problems`. Its arrays are read-only.

    Attributes
    ----------
    setting : Setting
        What it was drawn from, with the rank and the noise variance.
    y : ndarray of shape (m,)
        The measurements.
    truth : ndarray of shape (p, q)
        The matrix X. A fair estimator does not look at it.

    Examples
    --------
    >>> from lowrank_recsys.simulation import Setting
    >>> (problem,) = Setting().problems()
    >>> problem.shape, problem.y.shape, problem.A.shape
    ((15, 30), (315,), (315, 450))
    """

    setting: "Setting"
    y: np.ndarray = field(repr=False)
    truth: np.ndarray = field(repr=False)
    _sensing: Sensing = field(repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (p, q) of X."""
        return self.setting.p, self.setting.q

    @property
    def A(self) -> np.ndarray | sparse.csr_array:
        """The (m, pq) measurement matrix, sparse for completion. It acts on X's columns, stacked."""
        return self._sensing.matrix

    @property
    def observed(self) -> np.ndarray:
        """A completion problem as a new (p, q) array, with NaN where nothing was measured."""
        if self._sensing.entries is None:
            raise InputError("A reconstruction problem has no observed entries. Use its y and A.")
        table = np.full(self.shape, np.nan)
        table[self._sensing.entries] = self.y
        return table


@dataclass(frozen=True)
class Setting:
    """The parameters of a random low-rank problem. The defaults are the paper's.

    Parameters
    ----------
    kind : {"completion", "reconstruction"}
        Measure distinct entries chosen at random, or multiply by a Gaussian A with unit-norm columns.
    p, q, rank : int
        X = LR, with L (p, rank) and R (rank, q) standard normal.
    fraction : float
        m / pq, the number of measurements for each entry of X.
    smnr : float
        Signal-to-measurement-noise ratio in dB; `math.inf` for no noise.

    Examples
    --------
    >>> from lowrank_recsys.simulation import Setting
    >>> setting = Setting("reconstruction", p=10, q=20, fraction=0.5)
    >>> setting.m, len(list(setting.problems(3)))
    (100, 3)
    """

    kind: str = "completion"
    p: int = field(default=15, kw_only=True)
    q: int = field(default=30, kw_only=True)
    rank: int = field(default=3, kw_only=True)
    fraction: float = field(default=0.7, kw_only=True)
    smnr: float = field(default=20.0, kw_only=True)

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"kind={self.kind!r} is unknown. Use {KINDS[0]!r} or {KINDS[1]!r}.")
        # Plain types, so that equal settings have the same name in the cache.
        for name in ("p", "q", "rank"):
            object.__setattr__(self, name, check_whole(name, getattr(self, name)))
        for name in ("fraction", "smnr"):
            if not isinstance(getattr(self, name), Real):
                raise InputError(f"{name}={getattr(self, name)!r} must be a number.")
            object.__setattr__(self, name, float(getattr(self, name)))
        self._check_ranges()

    def _check_ranges(self) -> None:
        if self.rank > min(self.p, self.q):
            raise InputError(f"A {self.p} x {self.q} matrix cannot have rank {self.rank}. Lower the rank.")
        if not (abs(self.smnr) <= MAX_DECIBELS or self.smnr == math.inf):
            raise InputError(f"smnr={self.smnr} must be within {MAX_DECIBELS} dB of 0, or inf for no noise.")
        if not 0 < self.fraction < math.inf or self.m < 1:
            raise InputError(f"fraction={self.fraction} must give one measurement or more. It is m / pq, such as 0.7.")
        if self.kind == "completion" and self.fraction > 1:
            raise InputError(f"fraction={self.fraction} is more entries than the matrix has. Use at most 1.")
        cells = self.p * self.q * (1 if self.kind == "completion" else self.m)
        if cells > MAX_CELLS:
            raise InputError(
                f"This problem needs an array of {cells:,} cells; the limit is {MAX_CELLS:,}. Lower p or q."
            )

    @property
    def m(self) -> int:
        """The number of measurements."""
        return round(self.fraction * self.p * self.q)

    @property
    def noise_variance(self) -> float:
        """The variance that gives the SMNR. The paper's rpq / m is the signal's power for unit-norm columns only."""
        power = self.rank if self.kind == "completion" else self.rank * self.p * self.q / self.m
        return power * 10.0 ** (-self.smnr / 10.0)

    def problems(self, repeats: int = 1, *, batch: int = 0, seed: int = 0) -> Iterator[Problem]:
        """Draw one measurement matrix, and `repeats` problems that share it.

        A problem depends only on the setting, `seed`, `batch` and its place in the batch. Settings with the same p, q
        and rank get the same matrices X, so that a curve's points differ by the setting and little by chance.
        """
        check_whole("repeats", repeats)
        entropy = [check_whole("seed", seed, least=0), check_whole("batch", batch, least=0)]

        def stream(number: int) -> np.random.Generator:
            return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))

        sensing = self._draw_sensing(stream(0))
        return (self._draw_problem(sensing, stream(1 + repeat)) for repeat in range(repeats))

    def _draw_sensing(self, rng: np.random.Generator) -> Sensing:
        cells = self.p * self.q
        if self.kind == "reconstruction":
            gaussian = rng.standard_normal((self.m, cells))
            gaussian /= np.linalg.norm(gaussian, axis=0)
            return Sensing(_read_only(gaussian), None)
        places = _read_only(np.sort(rng.choice(cells, self.m, replace=False)))
        picker = sparse.csr_array((_read_only(np.ones(self.m)), places, np.arange(self.m + 1)), shape=(self.m, cells))
        return Sensing(picker, (places % self.p, places // self.p))

    def _draw_problem(self, sensing: Sensing, rng: np.random.Generator) -> Problem:
        truth = rng.standard_normal((self.p, self.rank)) @ rng.standard_normal((self.rank, self.q))
        y = sensing.matrix @ truth.ravel(order="F") + math.sqrt(self.noise_variance) * rng.standard_normal(self.m)
        return Problem(self, _read_only(y), _read_only(truth), sensing)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
