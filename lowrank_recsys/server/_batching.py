"""Requests that wait for the model at the same time are answered by one call, which costs little more than one's."""

import asyncio
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

# Bounds how long one batch keeps the other kinds of request waiting.
MAX_BATCH_SIZE = 32
# After a batch, the next may wait this long for each request that it expects. HTTP needs about half of that for one.
SECONDS_EACH = 0.0015

_Question = TypeVar("_Question")
_Answer = TypeVar("_Answer")


class Batcher(Generic[_Question, _Answer]):
    """Runs `answer_all` in `pool` on whatever has queued up.

    Busy clients ask again as soon as they have an answer, and would otherwise split into two groups that take turns.
    So right after a batch, the next one briefly waits for as many requests as were under way. A lone one never waits.
    """

    def __init__(self, pool: Executor, answer_all: Callable[[Sequence[_Question]], Sequence[_Answer]]) -> None:
        self._pool = pool
        self._answer_all = answer_all
        self._waiting: SimpleQueue[tuple[_Question, Future[_Answer]]] = SimpleQueue()
        self._expected, self._deadline = 0, 0.0

    async def ask(self, question: _Question) -> _Answer:
        future: Future[_Answer] = Future()
        self._waiting.put((question, future))
        self._pool.submit(self._answer_waiting)
        return await asyncio.wrap_future(future)

    def _answer_waiting(self) -> None:
        if self._waiting.empty():
            return
        batch: list[tuple[_Question, Future[_Answer]]] = []
        with suppress(Empty):
            while len(batch) < MAX_BATCH_SIZE:
                patience = self._deadline - time.monotonic() if len(batch) < self._expected else 0
                question, future = self._waiting.get(timeout=max(patience, 0))
                if future.set_running_or_notify_cancel():
                    batch.append((question, future))
        if batch:
            self._answer(batch)

    def _answer(self, batch: list[tuple[_Question, Future[_Answer]]]) -> None:
        try:
            answers = self._answer_all([question for question, _ in batch])
        except Exception as error:
            if len(batch) == 1:
                batch[0][1].set_exception(error)
                return
            for entry in batch:  # one by one, so that only the request at fault fails
                self._answer([entry])
        else:
            self._expected = min(len(batch) + self._waiting.qsize(), MAX_BATCH_SIZE)
            self._deadline = time.monotonic() + SECONDS_EACH * self._expected
            for (_, future), answer in zip(batch, answers, strict=True):
                future.set_result(answer)
