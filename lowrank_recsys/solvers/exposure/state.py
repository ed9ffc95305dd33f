"""What the exposure model has learnt, and its form as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import csr_from_arrays, csr_to_arrays
from lowrank_recsys.solvers.exposure.attributes import Imputed
from lowrank_recsys.solvers.exposure.histories import Dislikes
from lowrank_recsys.solvers.exposure.kernels import parts_of
from lowrank_recsys.solvers.exposure.settings import Settings
from lowrank_recsys.solvers.rating_model import check_layout

_COUNTS = ("counts", "recent_counts", "fit_counts", "row_counts", "shrinkage")
_TABLES = ("neighbours", "new_neighbours", "successors")
_SIDES = ("users", "items")

# Version 1 damped the items by n ** -1/8 on both sides, and stored the neighbours with all their scales applied.
_VERSION_1 = Settings(factor_source=-0.125, factor_target=0.125, neighbour_source=0, neighbour_target=0, popularity=1)
# It did not store the eigenvalues that an update needs, so its first update fits anew.
_ALWAYS_STALE = 2**62


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """All arrays are float32, and the tables are (items, items).

    An update gives an item whose picks have grown much a new vector, and moves its neighbours to `new_neighbours`.
    So there are three counts of an item's picks: now, at the last full fit, and when its vector was made.
    """

    settings: Settings
    dislikes: Dislikes
    implicit: bool
    eigenvalues: np.ndarray
    vectors: np.ndarray  # filtered eigenvectors, times row_counts ** settings.factor_target
    neighbours: sparse.csr_array  # regression weights ** settings.neighbour_power
    shrinkage: np.ndarray  # see `regression.shrinkage`
    new_neighbours: sparse.csr_array
    successors: sparse.csr_array
    counts: np.ndarray
    recent_counts: np.ndarray
    fit_counts: np.ndarray
    row_counts: np.ndarray
    users: Imputed
    items: Imputed
    changed_picks: int = 0  # since the last full fit

    @classmethod
    def fresh(
        cls,
        settings: Settings,
        eigenvalues: np.ndarray,
        vectors: np.ndarray,
        neighbours: sparse.csr_array,
        counts: np.ndarray,
        n_users: int,
    ) -> Self:
        """A model of ratings that has seen no update, and knows no dislikes, times or attributes."""
        counts, empty = counts.astype(np.float32), sparse.csr_array(neighbours.shape, dtype=np.float32)
        return cls(
            settings=settings,
            dislikes=Dislikes(),
            implicit=False,
            eigenvalues=eigenvalues,
            vectors=np.ascontiguousarray(vectors, np.float32),
            neighbours=neighbours,
            shrinkage=np.zeros_like(counts),
            new_neighbours=empty,
            successors=empty,
            counts=counts,
            recent_counts=np.zeros_like(counts),
            fit_counts=counts,
            row_counts=counts,
            users=Imputed.empty((n_users, len(counts))),
            items=Imputed.empty(neighbours.shape),
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self, name) for name in ("eigenvalues", "vectors", *_COUNTS)}
        arrays |= {f"settings/{name}": np.array(value, np.float64) for name, value in self.settings._asdict().items()}
        arrays |= {
            "dislikes": np.array(self.dislikes),
            "progress": np.array([self.implicit, self.changed_picks], np.int64),
        }
        tables = {name: getattr(self, name) for name in _TABLES}
        for name in _SIDES:
            side = getattr(self, name)
            tables[name] = side.rows
            arrays |= {f"{name}/relevances": side.relevances, f"{name}/checksums": side.checksums}
        for name, table in tables.items():
            arrays |= csr_to_arrays(table if table.has_sorted_indices else table.sorted_indices(), f"{name}/")
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], shape: tuple[int, int]) -> "State":
        """Raises KeyError or ValueError where the arrays do not fit together, since the kernels check nothing."""
        if "weights" in arrays:
            return _from_version_1(arrays, shape)
        (rank,), n_items = arrays["eigenvalues"].shape, shape[1]
        heights = dict(zip(_SIDES, shape, strict=True))
        expected: dict[str, tuple[tuple[int, ...], type]] = {
            "eigenvalues": ((rank,), np.float32),
            "vectors": ((n_items, rank), np.float32),
            "dislikes": ((2,), np.float64),
            "progress": ((2,), np.int64),
        }
        expected |= dict.fromkeys(_COUNTS, ((n_items,), np.float32))
        expected |= {f"settings/{name}": ((), np.float64) for name in Settings._fields}
        for name, height in heights.items():
            expected[f"{name}/relevances"] = ((arrays[f"{name}/relevances"].size,), np.float64)
            expected[f"{name}/checksums"] = ((height,), np.float64)
        check_layout(arrays, expected)
        settings = Settings._make(arrays[f"settings/{name}"].item() for name in Settings._fields)._replace(rank=rank)
        positive = [settings.neighbour_power, settings.popularity, settings.recency_half_life]
        positive += [settings.trend_half_life, settings.trend_prior]
        if min(*positive, *arrays["eigenvalues"]) <= 0 or any((arrays[name] < 0).any() for name in _COUNTS):
            raise ValueError("a setting or a count of the exposure model is out of range")
        users, items = (
            Imputed(_table(arrays, name, (height, n_items)), arrays[f"{name}/relevances"], arrays[f"{name}/checksums"])
            for name, height in heights.items()
        )
        implicit, changed_picks = arrays["progress"].tolist()
        return cls(
            settings=settings,
            dislikes=Dislikes(*arrays["dislikes"].tolist()),
            implicit=bool(implicit),
            users=users,
            items=items,
            changed_picks=changed_picks,
            **{name: arrays[name] for name in ("eigenvalues", "vectors", *_COUNTS)},
            **{name: _table(arrays, name, (n_items, n_items)) for name in _TABLES},
        )


def _table(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, int]) -> sparse.csr_array:
    table = csr_from_arrays(arrays, f"{name}/", shape)
    if not np.isfinite(table.data).all():
        raise ValueError(f"the entries under {name} are not finite")
    return sparse.csr_array(parts_of(table), shape=shape)


def _from_version_1(arrays: Mapping[str, np.ndarray], shape: tuple[int, int]) -> State:
    vectors, weights, popularity = arrays["vectors"], arrays["weights"], arrays["popularity"]
    if vectors.ndim != 2 or not (vectors.shape[:1] == weights.shape == popularity.shape == shape[1:]):
        raise ValueError("the exposure model is not one of these items")
    if not ((weights > 0).all() and (popularity > 0).any()):
        raise ValueError("a weight of the exposure model is not positive")
    counts = np.round(weights.astype(np.float64) ** -4) * (popularity > 0)
    rank, neighbours = vectors.shape[1], _table(arrays, "neighbours", (shape[1], shape[1]))
    state = State.fresh(
        _VERSION_1._replace(rank=rank), np.ones(rank, np.float32), vectors, neighbours, counts, shape[0]
    )
    return replace(state, changed_picks=_ALWAYS_STALE)
