"""What a pickle of `RSVM` holds: its attributes, with the model file's plain state for the fitted objects."""

from typing import Any

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._old_pickles import version_1_state
from lowrank_recsys.recommender._archive import FORMAT, VERSION
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._storage import from_state, to_state


def packed(fitted: Fitted | None) -> dict[str, Any] | None:
    if fitted is None:
        return None
    header, arrays = to_state(fitted)
    return {"format": FORMAT, "version": VERSION, "header": header, "arrays": arrays}


def unpacked(stored: object) -> Fitted | None:
    """The inverse of `packed`. It also takes the object that release 0.1 pickled."""
    if stored is None or isinstance(stored, Fitted):
        return stored
    if not isinstance(stored, dict):
        return from_state(1, *version_1_state(stored)).with_built(trainset=vars(stored)["ready_trainset"])
    if stored["version"] > VERSION:
        raise InputError(
            f"The pickled model has format version {stored['version']}, newer than the version {VERSION} that this "
            "release reads. Upgrade lowrank-recsys."
        )
    return from_state(stored["version"], stored["header"], stored["arrays"])
