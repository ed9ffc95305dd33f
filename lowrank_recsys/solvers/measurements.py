"""The A of y = A vec(X) + n: a list of observed entries, or any linear map. `vec` stacks columns."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lowrank_recsys._core.errors import InputError

# Random vectors that estimate the size of an operator whose entries cannot be read. It only sets units.
GAIN_PROBES = 16


class Entries:
    """Completion: measurement k is X[rows[k], cols[k]]. An entry may be measured more than once."""

    gain = 1.0

    def __init__(self, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> None:
        self.rows, self.cols, self.shape = np.asarray(rows, np.intp), np.asarray(cols, np.intp), shape

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def cells(self) -> np.ndarray:
        """Positions in X.ravel()."""
        return self.rows * self.shape[1] + self.cols

    @cached_property
    def counts(self) -> np.ndarray:
        """How often each entry was measured, p x q."""
        return self.adjoint(np.ones(len(self)))

    def apply(self, matrix: np.ndarray) -> np.ndarray:
        """A vec(X)."""
        return matrix[self.rows, self.cols]

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        """A' z, as a p x q matrix."""
        return np.bincount(self.cells, values, self.shape[0] * self.shape[1]).reshape(self.shape)

    def normal(self, matrices: np.ndarray) -> np.ndarray:
        """A'A vec(X) for each matrix of a stack."""
        return matrices * self.counts


class Operator:
    """Reconstruction: A is m x pq, as a dense array, a sparse matrix or a `LinearOperator` with an adjoint."""

    def __init__(self, A: Any, shape: tuple[int, int]) -> None:
        self.shape = _checked_shape(shape)
        self.A = _checked_operator(A)
        p, q = self.shape
        if self.A.shape[1] != p * q:
            raise InputError(
                f"A has {self.A.shape[1]} columns, but shape=({p}, {q}) has {p * q} entries. "
                "A needs a row for each measurement and a column for each entry."
            )

    def __len__(self) -> int:
        return int(self.A.shape[0])

    @cached_property
    def gain(self) -> float:
        """The root mean square length of A's rows: white X of variance 1 gives measurements of this deviation."""
        if isinstance(self.A, LinearOperator):
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (GAIN_PROBES, len(self)))
            sizes = np.array([root_mean_square(self.adjoint(z)) for z in signs])
            return root_mean_square(sizes) * float(np.sqrt(self.A.shape[1] / len(self)))
        values = self.A.data if sparse.issparse(self.A) else self.A
        return root_mean_square(values) * float(np.sqrt(values.size / len(self)))

    def apply(self, matrix: np.ndarray) -> np.ndarray:
        """A vec(X)."""
        return _finite(self.A @ matrix.ravel(order="F"))

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        """A' z, as a p x q matrix."""
        try:
            product = self.A.rmatvec(values) if isinstance(self.A, LinearOperator) else self.A.T @ values
        except NotImplementedError as error:
            raise InputError("The LinearOperator A has no adjoint. Give it an rmatvec.") from error
        return _finite(product).reshape(self.shape, order="F")

    def normal(self, matrices: np.ndarray) -> np.ndarray:
        """A'A vec(X) for each matrix of a stack."""
        if isinstance(self.A, LinearOperator):
            # One vector at a time: many a hand-written matvec mishandles the columns that matmat passes it.
            return np.stack([self.adjoint(self.apply(matrix)) for matrix in matrices])
        columns = matrices.T.reshape(-1, len(matrices))
        return (self.A.T @ (self.A @ columns)).reshape(matrices.shape[::-1]).T

    def to_dense(self) -> np.ndarray:
        """A as an m x pq array."""
        if not isinstance(self.A, LinearOperator):
            return self.A.toarray() if sparse.issparse(self.A) else self.A
        m, cells = self.A.shape
        if m > cells:
            return np.column_stack([_finite(self.A @ np.eye(1, cells, k)[0]) for k in range(cells)])
        return np.stack([self.adjoint(np.eye(1, m, k)[0]).ravel(order="F") for k in range(m)])


Measurements = Entries | Operator


def checked_values(y: Any, measurements: Measurements) -> np.ndarray:
    """y as a float64 vector that fits `measurements`."""
    values = _real_array(y, "y")
    if values.shape not in ((len(measurements),), (len(measurements), 1)):
        raise InputError(f"y has shape {values.shape}, but there are {len(measurements)} measurements. Give a vector.")
    if not len(values):
        raise InputError("There are no measurements. Give at least one.")
    return values.ravel()


def root_mean_square(values: np.ndarray) -> float:
    """Free of overflow and underflow, whatever the units."""
    largest = float(max(values.max(initial=0.0), -values.min(initial=0.0)))
    return largest * float(np.linalg.norm(values / largest) / np.sqrt(values.size)) if largest else 0.0


def _finite(product: np.ndarray) -> np.ndarray:
    if not np.isfinite(product).all():
        raise InputError("A product with A holds NaN or infinity. Check A's matvec and rmatvec, and its units.")
    return np.asarray(product, dtype=np.float64)


def _checked_shape(shape: Any) -> tuple[int, int]:
    sizes = np.asarray(shape)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError(f"shape={shape!r} must be two whole numbers of 1 or more: (rows, columns).")
    return int(sizes[0]), int(sizes[1])


def _checked_operator(A: Any) -> Any:
    if isinstance(A, LinearOperator):
        if np.dtype(A.dtype).kind == "c":
            raise InputError("A is complex. Stack its real and imaginary parts as separate rows, and likewise y.")
        return A
    checked = A if sparse.issparse(A) else _real_array(A, "A")
    if checked.ndim != 2:
        raise InputError(f"A has shape {checked.shape}. It must be a matrix with a row for each measurement.")
    if sparse.issparse(checked):
        checked = sparse.csr_array(checked)
        return sparse.csr_array((_real_array(checked.data, "A"), checked.indices, checked.indptr), shape=checked.shape)
    return checked


def _real_array(values: Any, name: str) -> np.ndarray:
    try:
        is_complex = np.iscomplexobj(values)
        array = np.asarray(np.real(values) if is_complex else values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if is_complex:
        raise InputError(f"{name} is complex. Stack the real and imaginary parts as separate measurements.")
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN, infinity or masked values. Leave those measurements out.")
    return array
