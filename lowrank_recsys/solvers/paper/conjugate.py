"""Conjugate gradients for several right-hand sides in step, so that each product serves them all.

SciPy's `cg` takes one at a time, and the products here cost little more for eight than for one.
"""

from collections.abc import Callable

import numpy as np

Product = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    multiply: Product, targets: np.ndarray, tol: float | np.ndarray, max_steps: int, precondition: Product = np.copy
) -> tuple[np.ndarray, bool]:
    """Solve H x = b for each row b of `targets`, until each residual is `tol` of its b. Also whether all got there.

    `multiply` applies the positive definite H to each row of an array, and `precondition` an approximate inverse.
    """
    solutions, residuals, directions = np.zeros_like(targets), targets.copy(), precondition(targets)
    sizes = np.vecdot(residuals, directions)
    goals = np.square(tol) * sizes
    for _ in range(max_steps):
        active = np.flatnonzero(sizes > goals)
        if not len(active):
            break
        direction = directions[active]
        product = multiply(direction)
        step = (sizes[active] / np.vecdot(direction, product))[:, None]
        solutions[active] += step * direction
        residuals[active] = residual = residuals[active] - step * product
        descent = precondition(residual)
        size = np.vecdot(residual, descent)
        directions[active] = descent + (size / sizes[active])[:, None] * direction
        sizes[active] = size
    return solutions, bool((sizes <= goals).all())
