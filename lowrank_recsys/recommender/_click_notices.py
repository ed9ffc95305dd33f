"""What a model says of a log of clicks: what it made of each kind of event, and that repeats are common."""

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._history import ClickHistory, History, Kinds

_NEGATIVE = "negative= (--negative)"


def check_has_picks(n_pairs: int) -> None:
    if not n_pairs:
        raise InputError(
            "No pick would be left to learn from: every event is a return, was returned, or is of a negative kind. "
            f"Add the purchases or clicks, or name the negative kinds with {_NEGATIVE}."
        )


def check_target(kinds: Kinds) -> None:
    picks = [name for name, is_pick in zip(kinds.names, kinds.is_pick, strict=True) if name and is_pick]
    if kinds.target is not None and kinds.target not in picks:
        mend = f"Use one of: {_listed(picks)}." if picks else "Name the column of kinds with event= (--event-column)."
        raise InputError(f"target={kinds.target!r} is no kind of pick in these events. {mend}")


def tell_of_fit(history: ClickHistory) -> None:
    kinds, (repeats, picks) = history.kinds, history.count_repeats()
    named = [name for name in kinds.names if name]
    if absent := [name for name in kinds.negative or () if name not in named]:
        found = f"The kinds are {_listed(named)}." if named else "There are no kinds: name their column with event=."
        notify(f"No event is of the negative kind {_listed(absent)}. {found}")
    if named:
        aim = "Lists aim at any pick, or at one kind with target= (--target)." if kinds.is_pick.sum() > 1 else ""
        aim = aim if kinds.target is None else f"Lists aim at {kinds.target!r}."
        _tell_of_kinds(kinds, f"Choose the negative kinds with {_NEGATIVE}. {aim}")
    if repeats and repeats >= ClickHistory.COMMON_REPEATS * picks:
        notify(
            f"{repeats / picks:.0%} of the picks repeat one of the user's earlier picks, and default lists leave "
            "repeats out. To list them too, give include_rated=True (--include-rated) to recommend."
        )


def tell_of_new_kinds(before: History, after: History) -> None:
    new = [name for name in after.events.kind_names if name and name not in before.events.kind_names]
    if new and isinstance(after, ClickHistory):
        _tell_of_kinds(after.kinds, f"New in this update: {_listed(new)}. To change that, fit anew with {_NEGATIVE}.")


def _tell_of_kinds(kinds: Kinds, advice: str) -> None:
    meanings = {
        "Counted as picks": kinds.is_pick,
        "No picks, and kept off that user's list": kinds.is_negative & ~kinds.is_return,
        "Returns, which cancel a purchase": kinds.is_return,
    }
    sentences = (
        f"{meaning}: {_listed([name for name, flag in zip(kinds.names, flags, strict=True) if flag])}."
        for meaning, flags in meanings.items()
        if flags.any()
    )
    notify(" ".join(["The events are of several kinds." if len(kinds.names) > 1 else "", *sentences, advice]).strip())


def _listed(names: list[str]) -> str:
    return ", ".join(repr(name) if name else "events of no kind" for name in names)
