"""A posterior as plain named arrays, and back. docs/model-file.md lists them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from lowrank_recsys.solvers.gibbs.attributes import AttributeEffects
from lowrank_recsys.solvers.gibbs.levels import CONTINUOUS, RatingLevels
from lowrank_recsys.solvers.gibbs.rows import Posterior, RowPosteriors, RowPrior
from lowrank_recsys.solvers.rating_model import check_layout

_SIDES = ("user_", "item_")
_LEVELS, _ATTRIBUTES = "level_", "attribute_"
_ROW_TERMS = ("unrated", "newcomer_offsets")

Layout = dict[str, tuple[tuple[int, ...], type]]


def to_arrays(posterior: Posterior) -> dict[str, np.ndarray]:
    parts: list[tuple[str, Any]] = [(_LEVELS, posterior.levels)]
    for side, rows, prior, effects in zip(_SIDES, posterior.rows, posterior.priors, posterior.effects, strict=True):
        parts += [(side, rows), (side, prior)] + ([] if effects is None else [(side + _ATTRIBUTES, effects)])
    arrays = {prefix + field.name: getattr(part, field.name) for prefix, part in parts for field in fields(part)}
    return arrays | {"noise_variance": np.array(posterior.noise_variance)}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Posterior:
    """Raises KeyError or ValueError where the arrays do not fit together."""
    added = _missing_in_version_1(arrays)
    if not any(name in arrays for name in added):
        arrays = {**arrays, **added}
    _check(arrays)

    def read(kind: Any, prefix: str) -> Any:
        return kind(*(arrays[prefix + field.name] for field in fields(kind)))

    return Posterior(
        read(RatingLevels, _LEVELS),
        tuple(read(RowPosteriors, side) for side in _SIDES),
        tuple(read(RowPrior, side) for side in _SIDES),
        tuple(read(AttributeEffects, side + _ATTRIBUTES) if _has_attributes(arrays, side) else None for side in _SIDES),
        float(arrays["noise_variance"]),
    )


def _missing_in_version_1(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Format version 1 had a Gaussian likelihood, scaled both sides' priors by their noise, and had no offsets."""
    added = {"level_values": CONTINUOUS.values, "level_cuts": CONTINUOUS.cuts}
    for side in _SIDES:
        added[f"{side}scale_power"] = np.array(0.25)
        added |= {side + name: np.zeros_like(arrays[f"{side}noise_weights"]) for name in _ROW_TERMS}
    return added


def _has_attributes(arrays: Mapping[str, np.ndarray], side: str) -> bool:
    return any(name.startswith(side + _ATTRIBUTES) for name in arrays)


def _check(arrays: Mapping[str, np.ndarray]) -> None:
    """The kernels check nothing, so a file's arrays must be exactly what they expect."""
    (users, width), (items, _) = arrays["user_vectors"].shape, arrays["item_vectors"].shape
    (cuts,) = arrays["level_cuts"].shape
    expected: Layout = {
        "noise_variance": ((), np.float64),
        "level_cuts": ((cuts,), np.float32),
        "level_values": ((cuts and cuts + 1,), np.float32),
    }
    positive = [arrays["noise_variance"], np.array(width), np.diff(arrays["level_values"])]
    for side, own, others in zip(_SIDES, (users, items), (items - 1, users - 1), strict=True):
        expected |= {f"{side}{name}": ((own, width), np.float32) for name in ("vectors", "variances")}
        expected |= {f"{side}{name}": ((own,), np.float32) for name in ("noise_weights", *_ROW_TERMS)}
        expected |= {f"{side}{name}": ((width,), np.float64) for name in ("shift", "base", "slope", "typical")}
        expected |= {
            f"{side}activity_range": ((2,), np.float64),
            f"{side}implicit": ((others, width), np.float32),
            f"{side}covariance": ((width, width), np.float64),
            f"{side}scale_power": ((), np.float64),
        }
        positive += [arrays[f"{side}variances"], arrays[f"{side}noise_weights"]]
        if _has_attributes(arrays, side):
            prefix = side + _ATTRIBUTES
            (features, _), (groups,) = arrays[f"{prefix}weights"].shape, arrays[f"{prefix}relevances"].shape
            shapes = dict.fromkeys(("prior_weights", "weights"), (features, width)) | {
                "weight_variances": (features, 2)
            }
            expected |= {prefix + name: (shape, np.float32) for name, shape in shapes.items()}
            expected |= {prefix + name: ((width,), np.float32) for name in ("prior_centre", "base", "variances")}
            expected[f"{prefix}relevances"] = ((groups,), np.float32)
            positive += [arrays[f"{prefix}variances"], arrays[f"{prefix}weight_variances"]]
    check_layout(arrays, expected)
    if not all((array > 0).all() for array in positive):
        raise ValueError("a variance, a weight or a step between levels is not positive")
