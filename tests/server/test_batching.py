import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lowrank_recsys.server import _batching
from lowrank_recsys.server._answers import ServedModel
from lowrank_recsys.server._batching import MAX_BATCH_SIZE, Batcher
from lowrank_recsys.server._schemas import UserQuery


def ask_while_busy(questions, cancelled=()):
    """The reciprocal of each question, or its error, and the batches that they were worked in."""
    batches, free = [], threading.Event()

    def reciprocals(numbers):
        batches.append(numbers)
        return [1 / number for number in numbers]

    async def ask_all(batcher):
        tasks = [asyncio.create_task(batcher.ask(question)) for question in questions]
        await asyncio.sleep(0)
        for at in cancelled:
            tasks[at].cancel()
        await asyncio.gather(*(tasks[at] for at in cancelled), return_exceptions=True)
        free.set()
        return await asyncio.gather(*tasks, return_exceptions=True)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(free.wait, 60)
        return asyncio.run(ask_all(Batcher(pool, reciprocals))), batches


def test_waiting_questions_share_calls_and_each_gets_its_own_answer():
    questions = range(1, MAX_BATCH_SIZE + 4)
    answers, batches = ask_while_busy(questions)
    assert answers == [1 / number for number in questions]
    assert list(map(len, batches)) == [MAX_BATCH_SIZE, 3]


def test_a_failing_or_cancelled_question_does_not_harm_the_others():
    (first, failed, _, last), batches = ask_while_busy([2, 0, 5, 4], cancelled=[2])
    assert (first, type(failed), last) == (0.5, ZeroDivisionError, 0.25)
    assert batches[0] == [2, 0, 4]


def test_clients_that_ask_again_one_by_one_stay_in_one_batch_and_a_lone_one_is_not_kept(monkeypatch):
    monkeypatch.setattr(_batching, "SECONDS_EACH", 20)
    batches, free = [], threading.Event()

    def echo(questions):
        batches.append(questions)
        return questions

    async def rounds(batcher, count):
        for _ in range(2):
            tasks = []
            for question in range(count):
                tasks.append(asyncio.create_task(batcher.ask(question)))
                await asyncio.sleep(0.01)
            free.set()
            await asyncio.wait_for(asyncio.gather(*tasks), 15)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(free.wait, 60)
        asyncio.run(rounds(Batcher(pool, echo), 3))
        asyncio.run(rounds(Batcher(pool, echo), 1))
    assert batches == [[0, 1, 2], [0, 1, 2], [0], [0]]


def test_lists_made_together_are_those_made_alone(model):
    served = ServedModel(model, model.titles_, 0.0)
    dropped = [str(item) for item in model.recommend(7, 2)["item"]]
    queries = [
        UserQuery(user="7"),
        UserQuery(user="nobody"),
        UserQuery(user="8"),
        UserQuery(user="7", n=8, exclude=dropped),
        UserQuery(user="9", n=100),
        UserQuery(user="nobody else"),
    ]
    together, alone = served.lists(queries), [served.lists([query])[0] for query in queries]
    for answer, expected in zip(together, alone, strict=True):
        assert answer["unknown_user"] == expected["unknown_user"]
        assert [row["item"] for row in answer["items"]] == [row["item"] for row in expected["items"]]
        estimates = [row["estimate"] for row in expected["items"]]
        assert [row["estimate"] for row in answer["items"]] == pytest.approx(estimates, rel=1e-3)
    assert [len(answer["items"]) for answer in together] == [query.n for query in queries]
