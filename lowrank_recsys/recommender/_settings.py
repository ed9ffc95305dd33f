"""The constructor's arguments: which there are, and what a fit makes of them."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.recommender._types import AttributeSource
from lowrank_recsys.solvers import Options, seed_from

# The constructor's arguments that go to the solver under the same name.
SOLVER_SETTINGS = tuple(field.name for field in fields(Options) if field.name != "seed")


@dataclass(frozen=True)
class FitSettings:
    """The checked arguments of one fit."""

    options: Options
    use_time: bool | None
    user_features: AttributeSource | None
    item_features: AttributeSource | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        options = Options(seed=seed_from(given["random_state"]), **{name: given[name] for name in SOLVER_SETTINGS})
        use_time = given["use_time"]
        if not isinstance(use_time, bool | np.bool_ | None):
            raise InputError(f"use_time={use_time!r} must be True, False or None.")
        use_time = None if use_time is None else bool(use_time)
        return cls(options, use_time, given["user_features"], given["item_features"])

    def check_for_clicks(self) -> None:
        """Refuse the arguments that only a rating model reads."""
        default = Options(n_threads=self.options.n_threads)
        for name in SOLVER_SETTINGS:
            if (value := getattr(self.options, name)) != getattr(default, name):
                raise InputError(
                    f"{name}={value!r} is a setting of the rating model, and clicks are fitted without one. "
                    "Leave it out: the model for clicks chooses its own settings."
                )

    def check_for_cluster(self) -> None:
        """Refuse what runs only in this process."""
        if self.options.solver not in ("auto", "factored") or self.options.preset:
            raise InputError("Only solver='factored' runs on a cluster. Use it, or load the ratings into this process.")
        asked = {"user_features": self.user_features, "item_features": self.item_features}
        for name, value in (asked | {"use_time=True": self.use_time or None}).items():
            if value is not None:
                raise InputError(
                    f"{name} is not available on a cluster. Leave it out, or load the ratings into this process."
                )


def parameter_defaults(cls: type, base: type) -> dict[str, Any]:
    """The named arguments of a constructor. Where it takes **keywords, those of its parents follow, up to `base`."""
    defaults: dict[str, Any] = {}
    for parent in cls.__mro__[: cls.__mro__.index(base) + 1]:
        if "__init__" in vars(parent):
            _, *parameters = inspect.signature(vars(parent)["__init__"]).parameters.values()
            named = (one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD))
            defaults |= {one.name: one.default for one in named if one.name not in defaults}
            if not any(one.kind is one.VAR_KEYWORD for one in parameters):
                break
    return defaults


def changed_settings(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """The arguments that differ from their defaults, as a call would give them. A table is shown by its size."""
    shown = []
    for name, value in values.items():
        if len(getattr(value, "shape", ())) == 2:
            shown.append(f"{name}=<table of {value.shape[0]} x {value.shape[1]}>")
        elif repr(value) != repr(defaults[name]):
            shown.append(f"{name}={value!r}")
    return ", ".join(shown)
