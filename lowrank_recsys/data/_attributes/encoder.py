"""From a table of attributes to one sparse matrix of features."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._attributes.features import ColumnFeatures, NumberFeatures, NumberKind, TermFeatures, TermKind
from lowrank_recsys.data._attributes.kinds import read_column
from lowrank_recsys.data._attributes.years import with_year
from lowrank_recsys.data._notes import Notes, counted, listing, quote

_CLASSES: dict[str, type[ColumnFeatures]] = {
    **dict.fromkeys(get_args(NumberKind), NumberFeatures),
    **dict.fromkeys(get_args(TermKind), TermFeatures),
}


@dataclass(frozen=True)
class AttributeEncoder:
    """Encodes frames from `load_attributes` in the way that was learnt from the first.

    `features` holds the encoding of each column in use. `kinds` says in words how each column was read, those that
    were left out included.
    """

    features: Mapping[str, ColumnFeatures]
    kinds: Mapping[str, str]

    @classmethod
    def fit(cls, frame: pd.DataFrame) -> Self:
        """Decide what each column holds. A Notice names the columns that are left out."""
        readings = {str(name): read_column(str(name), column) for name, column in frame.items()}
        left_out: dict[str, list[str]] = {}
        for name, reading in readings.items():
            if reading.features is None:
                left_out.setdefault(reading.description, []).append(name)
        notes = Notes()
        for reason, names in left_out.items():
            subject = f"attributes {listing(names)} were" if len(names) > 1 else f"attribute {quote(names[0])} was"
            notes.say(f"The {subject} {reason}.")
        notes.warn()
        features = {name: reading.features for name, reading in readings.items() if reading.features is not None}
        return cls(features, {name: reading.description for name, reading in readings.items()})

    @property
    def columns(self) -> list[str]:
        """The names of the attributes in use."""
        return list(self.features)

    @property
    def groups(self) -> np.ndarray:
        """For each feature, the position of its attribute in `columns`."""
        return np.repeat(np.arange(len(self.features)), [len(features) for features in self.features.values()])

    def transform(self, frame: pd.DataFrame) -> sparse.csr_array:
        """The float32 features of each row. Columns are found by name, and a missing one counts as blank."""
        if "year" in self.features:
            frame = with_year(frame, least_share=0)
        given, notes = {str(name): column for name, column in frame.items()}, Notes()
        missing = [name for name in self.features if name not in given]
        if missing and len(missing) == len(self.features):
            raise InputError(
                f"The model knows the attributes {listing(missing)}, but this table has {listing(given)}. "
                "Name its columns as they were named for the fit."
            )
        if missing:
            notes.say(f"The table lacks these attributes, which count as blank: {listing(missing)}.")
        if new := [name for name in given if name not in self.kinds]:
            notes.say(f"The model was fitted without these attributes, and ignores them: {listing(new)}.")
        blocks = [sparse.csr_array((len(frame), 0), dtype=np.float32)]
        for name, features in self.features.items():
            block, unread = features.transform(given.get(name, pd.Series(np.nan, frame.index)))
            blocks.append(block)
            if unread:
                notes.say(f"Took {counted(unread, 'cell')} of {quote(name)} as blank, {features.complaint}.")
        notes.warn()
        return sparse.csr_array(sparse.hstack(blocks, format="csr")).sorted_indices()

    def reduced(self, values: sparse.csr_array) -> tuple[Self, sparse.csr_array]:
        """The same features in the same places, but with no value that only removed rows may have had.

        `values` are the features of the rows that stay. They are returned as the new encoder gives them.
        """
        groups, features, blocks = self.groups, dict(self.features), [values[:, :0]]
        for at, (name, part) in enumerate(self.features.items()):
            features[name], block = part.reduced(values[:, np.flatnonzero(groups == at)])
            blocks.append(block)
        return replace(self, features=features), sparse.csr_array(sparse.hstack(blocks, format="csr")).sorted_indices()

    def to_state(self) -> dict[str, Any]:
        """The whole encoder as plain JSON values. Pairs keep the columns' order wherever the state is stored."""
        return {
            "features": [[name, dict(vars(features))] for name, features in self.features.items()],
            "kinds": [list(pair) for pair in self.kinds.items()],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        """The inverse of `to_state`. Raises KeyError or ValueError where the state is damaged."""
        try:
            features = {str(name): _CLASSES[fields["kind"]](**fields) for name, fields in state["features"]}
            kinds = {str(name): str(kind) for name, kind in state["kinds"]}
        except TypeError as error:
            raise ValueError(f"the attributes' encoding is damaged: {error}") from error
        if not features.keys() <= kinds.keys():
            raise ValueError("an attribute has no description")
        return cls(features, kinds)
