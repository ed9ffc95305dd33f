"""What may be known about ratings besides their values: their times, and attributes of the users and items."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Attributes:
    """Encoded attributes of all users or all items.

    `values` is float32, with a row for each row of that side; an empty row has no attributes. `groups` gives the
    attribute, counted from 0, that each column of `values` encodes.
    """

    values: sparse.csr_array
    groups: np.ndarray


@dataclass(frozen=True)
class Context:
    """`times` holds float64 Unix seconds in the order of the training matrix's `data`, with NaN where unknown."""

    times: np.ndarray | None = None
    users: Attributes | None = None
    items: Attributes | None = None


NO_CONTEXT = Context()
