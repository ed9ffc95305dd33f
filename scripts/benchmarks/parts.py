"""What each part of the default model contributes: validation RMSE with that part alone taken out."""

import argparse
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import real_sets
from contenders import rsvm, score
from measuring import print_header, print_row

from lowrank_recsys.solvers.gibbs import average, chain, fitting
from lowrank_recsys.solvers.gibbs.levels import CONTINUOUS
from lowrank_recsys.solvers.mask_features import PLAIN, MaskFeatures, mask_features


def without_mask_features() -> AbstractContextManager[Any]:
    def plain_only(*arguments: Any) -> list[MaskFeatures]:
        sides = mask_features(*arguments)
        for side in sides:
            for array in (side.values[:, PLAIN:], side.projection, side.centre):
                array[:] = 0
        return list(sides)

    return patch.object(fitting, "mask_features", plain_only)


def with_plan(**changes: int) -> AbstractContextManager[Any]:
    plan_fit = fitting.plan_fit
    return patch.object(fitting, "plan_fit", lambda *arguments: replace(plan_fit(*arguments), **changes))


def without_alignment() -> AbstractContextManager[Any]:
    add_sides = average.PosteriorAverage._add_sides
    return patch.object(average.PosteriorAverage, "_add_sides", lambda self, align: add_sides(self, align=False))


VARIANTS: dict[str, tuple[AbstractContextManager[Any], dict[str, Any]]] = {
    "the default": (nullcontext(), {}),
    "Gaussian likelihood": (patch.object(fitting, "find_levels", lambda blocks: CONTINUOUS), {}),
    "no mask features": (without_mask_features(), {}),
    "one precision for all mask features": (patch("lowrank_recsys.solvers.gibbs.prior.BAND_EDGES", (0,)), {}),
    "one noise level for all": (patch.object(chain, "NOISE_PRIOR_RATINGS", (1e9, 1e9)), {}),
    "prior scale not tied to noise": (patch.object(chain, "PRIOR_SCALE_POWER", (0.0, 0.0)), {}),
    "no over-relaxation": (patch.multiple(chain, ROW_RELAXATION=-1e-9, WEIGHT_RELAXATION=-1e-9), {}),
    "no alignment before averaging": (without_alignment(), {}),
    "one sweep instead of an average": (patch.object(fitting, "BURN_IN", 30), {"n_sweeps": 1}),
    "15 factors": (with_plan(width=16, max_width=16), {}),
    "Schatten penalty": (nullcontext(), {"penalty": "schatten"}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, (*real_sets.SETS, "instruments"))
    arguments = parser.parse_args()
    splits = {}
    for name in arguments.sets:
        train = next(real_sets.folds(name, real_sets.load(name, arguments.data)))[0]
        splits[name] = [real_sets.validation_split(train, seed) for seed in range(1, 2 if len(train) > 500_000 else 6)]
    print_header("variant", *splits)
    default = None
    for label, (change, settings) in VARIANTS.items():
        with change:
            errors = np.array([score(partial(rsvm, **settings), folds).rmse for folds in splits.values()])
        print_row(
            label, *(map("{:.4f}".format, errors) if default is None else map("{:+.4f}".format, errors - default))
        )
        default = errors if default is None else default


if __name__ == "__main__":
    main()
