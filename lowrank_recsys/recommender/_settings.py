"""The constructor's arguments: which there are, and what a fit makes of them."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._history import ClickHistory, History, RatingHistory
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
    negative: tuple[str, ...] | None
    target: str | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        options = Options(seed=seed_from(given["random_state"]), **{name: given[name] for name in SOLVER_SETTINGS})
        use_time = given["use_time"]
        if not isinstance(use_time, bool | np.bool_ | None):
            raise InputError(f"use_time={use_time!r} must be True, False or None.")
        use_time = None if use_time is None else bool(use_time)
        negative, targets = _kinds("negative", given["negative"]), _kinds("target", given["target"])
        if targets is not None and len(targets) != 1:
            raise InputError(f"target={given['target']!r} must be one kind of event, such as 'buy'.")
        target = targets[0] if targets else None
        return cls(options, use_time, given["user_features"], given["item_features"], negative, target)

    def empty_history(self, implicit: bool) -> History:
        """What a fit merges its data into. Refuses the arguments that mean nothing for such data."""
        if not implicit:
            for name in ("negative", "target"):
                if getattr(self, name) is not None:
                    raise InputError(
                        f"{name}= (--{name}) is about kinds of event, which only clicks have, and these are ratings. "
                        "Leave it out, or read them as clicks with implicit=True (--implicit)."
                    )
            return RatingHistory()
        default = Options(n_threads=self.options.n_threads)
        for name in SOLVER_SETTINGS:
            if (value := getattr(self.options, name)) != getattr(default, name):
                raise InputError(
                    f"{name}={value!r} is a setting of the rating model, and clicks are fitted without one. "
                    "Leave it out: the model for clicks chooses its own settings."
                )
        return ClickHistory(negative=self.negative, target=self.target)

    def check_for_cluster(self) -> None:
        """Refuse what runs only in this process."""
        if self.options.solver in ("exact", "iterative") or self.options.preset:
            raise InputError("Only solver='factored' runs on a cluster. Use it, or load the ratings into this process.")
        for name, value in {"user_features": self.user_features, "item_features": self.item_features}.items():
            if value is not None:
                raise InputError(
                    f"{name} is not available on a cluster. Leave it out, or load the ratings into this process."
                )


def _kinds(argument: str, given: object) -> tuple[str, ...] | None:
    """Kinds are text, also where a log has numbers for them."""
    if given is None:
        return None
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    if not all(isinstance(name, str | int | np.integer) and not isinstance(name, bool) for name in names):
        raise InputError(f"{argument}={given!r} names no kind of event. A kind is a word such as 'buy' or 'dislike'.")
    return tuple(sorted({str(name).strip() for name in names}))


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
