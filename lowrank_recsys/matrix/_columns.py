"""Completing a table whose columns have different units, and finding out whether it is one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from lowrank_recsys.solvers import Entries, FactorFit, Solution, root_mean_square

# Columns may have different units if their spreads differ by this factor, if their centres lie further apart than their
# entries, or if errors as unequal as theirs have this chance under one noise level. Only then is a second fit tried.
UNEQUAL_SPREADS, UNEQUAL_NOISE = 100.0, 1e-3
# A fit without noise is good for a column whose spread is this many times the noise that rounding leaves.
RESOLVED = 1e3


@dataclass(frozen=True)
class ColumnUnits:
    """Each column's centre and scale. `varies` is false where its entries are too few or too alike to give a scale."""

    centres: np.ndarray
    scales: np.ndarray
    varies: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, entries: Entries) -> Self:
        size, width = root_mean_square(y) or 1.0, entries.shape[1]
        table = pd.DataFrame({"column": entries.cols, "value": y / size})
        centres = table.groupby("column")["value"].mean().reindex(range(width)).to_numpy()
        # Equal values count once. Otherwise the rare exceptions of a nearly constant column would become outliers.
        spreads = table.drop_duplicates().groupby("column")["value"].std().reindex(range(width)).to_numpy()
        # A constant column is measured by its value, an empty one by all entries, and one of zeros by the finest other.
        scales = np.where(spreads > 0, spreads, np.nan_to_num(np.abs(centres), nan=1.0))
        scales[scales == 0] = scales[scales > 0].min(initial=1.0)
        return cls(np.nan_to_num(centres, nan=np.mean(y / size)) * size, scales * size, spreads > 0)

    def standardise(self, y: np.ndarray, entries: Entries) -> np.ndarray:
        return (y - self.centres[entries.cols]) / self.scales[entries.cols]

    def restore(self, standardised: Solution) -> Solution:
        """The solution in the columns' own units. Its `noise_variance` is the mean over the columns."""
        noise = standardised.column_noise * self.scales
        typical = root_mean_square(noise) / (root_mean_square(standardised.column_noise) or 1.0)
        standardised.matrix *= self.scales
        standardised.matrix += self.centres
        return Solution(
            matrix=standardised.matrix,
            std=lambda: standardised.std * self.scales,
            rank=standardised.rank,
            rank_probabilities=standardised.rank_probabilities,
            noise_variance=standardised.noise_variance * typical * typical,
            column_noise=noise,
            converged=standardised.converged,
            history=[
                step._replace(noise_variance=step.noise_variance * typical * typical) for step in standardised.history
            ],
            solver=standardised.solver,
        )

    def may_differ(self, plain: FactorFit) -> bool:
        """Whether the fit of the table as it is gives reason to try standardised columns."""
        spreads = self.scales[self.varies]
        if len(spreads) < 2:
            return False
        if plain.is_exact:
            return bool(spreads.min() < RESOLVED * plain.noise)
        centres = self.centres[self.varies]
        return bool(
            spreads.max() > UNEQUAL_SPREADS * spreads.min()
            or root_mean_square(centres - np.median(centres)) > root_mean_square(spreads)
            or _equal_variances(*plain.column_errors()) < UNEQUAL_NOISE
        )

    def explain_better(self, standardised: FactorFit, plain: FactorFit, entries: Entries) -> bool:
        """Compare the evidence for the table in its own units, which takes the Jacobian of the scaling."""
        counts = np.bincount(entries.cols, minlength=entries.shape[1])
        # A centre and a scale from a few entries flatter those entries: this is AICc's correction for small samples.
        optimism = np.sum(6 / np.maximum(counts[counts > 0] - 3, 1))
        return bool(standardised.evidence - counts @ np.log(self.scales) - optimism > plain.evidence)


def _equal_variances(freedom: np.ndarray, squares: np.ndarray) -> float:
    """The p-value of Bartlett's test, from each group's degrees of freedom and sum of squares."""
    statistic = freedom.sum() * np.log(squares.sum() / freedom.sum()) - freedom @ np.log(squares / freedom)
    correction = 1 + (np.sum(1 / freedom) - 1 / freedom.sum()) / (3 * (len(freedom) - 1))
    return float(special.chdtrc(len(freedom) - 1, statistic / correction))
