"""The settings that `RSVM`, `complete` and `reconstruct` share, checked in one place."""

from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from lowrank_recsys._core.checks import is_whole
from lowrank_recsys._core.errors import InputError
from lowrank_recsys.solvers.penalties import Penalty

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

CHOICES: dict[str, tuple[str | None, ...]] = {
    "penalty": ("logdet", "schatten"),
    "sides": ("both", "left", "right"),
    "solver": ("auto", "exact", "iterative", "factored", "sampled"),
    "noise_rule": ("em", "mackay"),
    "preset": (None, "paper"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user asked for. None leaves a number to the solver, which also refuses what it cannot serve."""

    penalty: str = "logdet"
    s: float = 0.5
    sides: str = "both"
    solver: str = "auto"
    noise_rule: str = "em"
    preset: str | None = None
    max_rank: int | None = None
    max_iter: int | None = None
    tol: float | None = None
    n_sweeps: int | None = None
    seed: int = 0
    n_threads: int | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if not (value is None or isinstance(value, str)) or value not in choices:
                raise InputError(f"{name}={value!r} is unknown. Use one of: {', '.join(map(repr, choices))}.")
        if not (isinstance(self.s, Real) and 0 < self.s <= 1):
            raise InputError(f"s={self.s!r} is no Schatten exponent that favours low rank. Use 0 < s <= 1.")
        for name in ("max_rank", "max_iter", "n_sweeps", "n_threads"):
            value = getattr(self, name)
            if value is not None and not is_whole(value, least=1):
                raise InputError(f"{name}={value!r} must be a whole number of 1 or more, or None.")
        if self.tol is not None and not (isinstance(self.tol, Real) and self.tol >= 0):
            raise InputError(f"tol={self.tol!r} must be a number of 0 or more, or None.")
        if self.preset == "paper" and self.solver not in ("auto", "exact"):
            raise InputError(f"preset='paper' runs the exact solver. Drop the preset or solver={self.solver!r}.")
        if self.n_sweeps is not None and self.tol is not None:
            raise InputError("n_sweeps and tol both set the length of Gibbs sampling. Give only n_sweeps.")
        if self.n_sweeps is not None and (self.preset or self.solver in ("exact", "iterative")):
            other = "preset='paper'" if self.preset else f"solver={self.solver!r}"
            raise InputError(f"n_sweeps sets the length of Gibbs sampling, and {other} does not sample. Use max_iter.")

    @property
    def rule(self) -> Penalty:
        return Penalty(self.penalty, self.s)


def seed_from(random_state: Seed) -> int:
    """One integer for all of a fit's randomness. None draws it from NumPy's global state, as Surprise does."""
    if random_state is None:
        return int(np.random.randint(2**31 - 1))  # noqa: NPY002
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if not is_whole(random_state, least=0):
        raise InputError(f"random_state={random_state!r} must be a whole number from 0, a NumPy generator or None.")
    return int(random_state)
