"""The exact solver's iteration, with posteriors from conjugate gradients and random probes. A is only multiplied by."""

from functools import partial

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.solvers.measurements import Measurements, checked_values
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.paper.basis import Basis
from lowrank_recsys.solvers.paper.conjugate import conjugate_gradients
from lowrank_recsys.solvers.paper.learning import learn
from lowrank_recsys.solvers.paper.updates import KroneckerPrior, MatrixPosterior
from lowrank_recsys.solvers.solution import Solution

# Each step multiplies p x q matrices by both covariances. At these limits a fit takes minutes.
MAX_SIDE = 2_000
MAX_CELLS = 500_000

# A probe of a p x q matrix is many samples of each side's moment, so a few are enough.
PROBES = 4
# A variance from n draws is off by sqrt(2 / n), so the standard deviation by 9%.
VARIANCE_DRAWS = 64
# Solving a probe more closely than its own sampling error gains nothing.
PROBE_TOLERANCE = 0.02
# The mean, and each draw, is solved to this share of the noise.
MEAN_TOLERANCE = 1e-3
DRAW_TOLERANCE = 0.02
MAX_STEPS = 1_000


def solve(y: np.ndarray, measurements: Measurements, options: Options) -> Solution:
    """Fit the paper's model without forming any matrix larger than p x p, q x q or p x q."""
    check_size(measurements)
    y = checked_values(y, measurements)
    return learn(y, measurements, options, partial(ProbedForm, seed=options.seed), "iterative")


def check_size(measurements: Measurements) -> None:
    """Refuse a problem past the limits, before any memory is taken."""
    p, q = measurements.shape
    if max(p, q) > MAX_SIDE or p * q > MAX_CELLS:
        raise InputError(
            f"A {p:,} x {q:,} matrix is too large for the iterative solver, which takes sides up to {MAX_SIDE:,} "
            f"and {MAX_CELLS:,} entries in all. Use solver='factored'."
        )


class ProbedForm:
    """The posterior of the white matrix U, whose precision is H = I + beta B'B for B = A (K_R ⊗ K_L)^(1/2).

    If A'A were a multiple of I, H would be diagonal. That diagonal D preconditions the solves, and the probes
    estimate only how far inv(H) is from inv(D). Probes are drawn afresh each time, or their errors would add up.
    """

    def __init__(
        self, y: np.ndarray, measurements: Measurements, sides: str, gain: float, seed: int, probes: int = PROBES
    ) -> None:
        self.y, self.measurements, self.sides, self.gain, self.seed = y, measurements, sides, gain, seed
        self.probes, self.rng = probes, np.random.default_rng(seed)
        self.back_projection = measurements.adjoint(y) / gain

    def __call__(self, prior: KroneckerPrior) -> MatrixPosterior:
        basis, noise, m = Basis.of(prior), prior.noise_variance, len(self.y)
        width = self._width(basis, noise)
        probes = self.rng.choice([-1.0, 1.0], (self.probes, *width.shape))
        targets = np.concatenate([[width * basis.colour_adjoint(self.back_projection) / noise], probes])
        tolerances = np.array([MEAN_TOLERANCE * min(1.0, np.sqrt(noise))] + [PROBE_TOLERANCE] * len(probes))
        solved, accurate = self._solve(basis, noise, targets, tolerances)
        # E[excess probes'] = inv(H) - inv(D).
        excess, probes = width * (solved[1:] - probes) / len(probes), width * probes
        variance = width**2 + (excess * probes).sum(axis=0)
        left = right = None
        if self.sides != "right":
            left = _nearest_covariance(np.diag((width**2).sum(axis=1)) + np.tensordot(excess, probes, ((0, 2), (0, 2))))
        if self.sides != "left":
            right = _nearest_covariance(
                np.diag((width**2).sum(axis=0)) + np.tensordot(excess, probes, ((0, 1), (0, 1)))
            )
        parts = basis.moments(width * solved[0], variance, left, right)
        parts["energy"] = max(parts["energy"], float(np.vdot(parts["mean"], parts["mean"])))
        residual = self.y - self.measurements.apply(parts["mean"]) / self.gain
        return MatrixPosterior(
            prior=prior,
            **parts,
            squared_error=float(residual @ residual),
            count=m,
            freedom=float(np.clip(m - variance.size + variance.sum(), min(1.0, m / 2), m)),
            variance=partial(self._variance, basis, noise),
            accurate=accurate,
        )

    def _width(self, basis: Basis, noise: float) -> np.ndarray:
        """D^(-1/2)."""
        return (1 + basis.variances * (len(self.y) / basis.variances.size / noise)) ** -0.5

    def _solve(
        self, basis: Basis, noise: float, targets: np.ndarray, tol: float | np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """Solve with the matrix D^(-1/2) H D^(-1/2), for a stack of p x q targets."""
        width = self._width(basis, noise)

        def multiply(rows: np.ndarray) -> np.ndarray:
            white = width * rows.reshape(-1, *width.shape)
            seen = basis.colour_adjoint(self.measurements.normal(basis.colour(white) / self.gain)) / self.gain
            return (width * (white + seen / noise)).reshape(rows.shape)

        solved, accurate = conjugate_gradients(multiply, targets.reshape(len(targets), -1), tol, MAX_STEPS)
        return solved.reshape(targets.shape), accurate

    def _variance(self, basis: Basis, noise: float) -> np.ndarray:
        """Estimate each entry's variance from draws of the posterior's error, inv(H) w for w ~ N(0, H)."""
        rng, width = np.random.default_rng([self.seed, 1]), self._width(basis, noise)
        total = np.zeros(width.shape)
        for _ in range(VARIANCE_DRAWS // PROBES):
            noises = np.stack([self.measurements.adjoint(z) for z in rng.standard_normal((PROBES, len(self.y)))])
            draws = rng.standard_normal(noises.shape) + basis.colour_adjoint(noises / self.gain) / np.sqrt(noise)
            solved, _ = self._solve(basis, noise, width * draws, DRAW_TOLERANCE * min(1.0, np.sqrt(noise)))
            total += (basis.colour(width * solved) ** 2).sum(axis=0)
        return total / VARIANCE_DRAWS


def _nearest_covariance(estimate: np.ndarray) -> np.ndarray:
    """Sampling error can leave an estimate with negative eigenvalues."""
    values, vectors = np.linalg.eigh((estimate + estimate.T) / 2)
    return (vectors * np.maximum(values, 0.0)) @ vectors.T
