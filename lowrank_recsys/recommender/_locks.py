"""Locks, and attributes that are built once however many threads ask for them."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from threading import RLock
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Locks:
    """A lock for each name. A copy or a forked process gets new ones, since a lock held there is never released."""

    def __init__(self) -> None:
        self._locks: dict[tuple[int, str], RLock] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Locks, ()


def lock(owner: object, name: str) -> AbstractContextManager[bool]:
    """The lock of `owner` that has this name. It is made on first use; `setdefault` is atomic."""
    locks = vars(owner).setdefault("_locks", Locks())
    return locks._locks.setdefault((os.getpid(), name), RLock())


class built_once(Generic[Value]):
    """Like `functools.cached_property`, but threads that ask during the first call wait for its result."""

    def __init__(self, build: Callable[[Any], Value]) -> None:
        self._build = build
        self.__doc__ = build.__doc__

    def __get__(self, owner: object, _: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        name = self._build.__name__
        with lock(owner, name):
            if name not in vars(owner):
                vars(owner)[name] = self._build(owner)
        return vars(owner)[name]
