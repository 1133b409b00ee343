"""These run on a loop whose clock jumps ahead, so that no result depends on the machine's speed."""

import asyncio
import json
import selectors

import pytest

from situate.service.web.questions import BURST, SHARE, WAITING, Busy, Questions


class Jumping(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "everything is waiting for ever"
        self.now += timeout
        return super().select(0)


class Daemon:
    """Takes a second over each question."""

    def __init__(self):
        self.revision, self.asked, self.busy = 0, [], False
        self.questions = Questions(self.ask, lambda: self.revision)

    async def ask(self, question):
        self.asked.append((question["n"], asyncio.get_running_loop().time()))
        revision = self.revision
        await asyncio.sleep(1)
        self.revision += self.busy
        return {"revision": revision, "inverse": 1 / question["n"]}

    def put(self, n):
        return asyncio.create_task(self.questions.answer({"n": n}))


def play(scene):
    async def main():
        daemon = Daemon()
        worker = asyncio.create_task(daemon.questions.run())
        await scene(daemon)
        worker.cancel()
        return daemon.asked

    selector = Jumping()
    loop = asyncio.SelectorEventLoop(selector)
    loop.time = lambda: selector.now
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(main())


def test_questions_take_no_more_than_their_share_of_the_time():
    async def scene(daemon):
        daemon.busy = True
        await asyncio.gather(*map(daemon.put, range(1, 21)))

    asked = play(scene)
    assert [n for n, _ in asked] == list(range(1, 21))
    for done, (_, started) in enumerate(asked):
        assert done <= started * SHARE + BURST + 1e-6
    assert asked[-1][1] == pytest.approx((19 - BURST) / SHARE)


def test_an_idle_daemon_answers_with_hardly_a_pause():
    asked = play(lambda daemon: asyncio.gather(*map(daemon.put, range(1, 21))))
    assert asked[-1][1] < 19 * 1.1


def test_many_browsers_share_one_answer():
    async def scene(daemon):
        early = [daemon.put(1) for _ in range(50)]
        await asyncio.sleep(0.5)
        assert len({*await asyncio.gather(*early, daemon.put(1)), await daemon.put(1)}) == 1

    assert len(play(scene)) == 1


def test_an_answer_is_never_older_than_the_board_was_when_it_was_wanted():
    async def scene(daemon):
        first = daemon.put(1)
        await asyncio.sleep(0.5)
        daemon.revision = 7
        answers = await asyncio.gather(first, daemon.put(1))
        assert [json.loads(answer)["revision"] for answer in answers] == [0, 7]

    play(scene)


def test_a_question_that_nobody_waits_for_is_not_asked():
    async def scene(daemon):
        tasks = [daemon.put(n) for n in (1, 2, 3, 3)]
        await asyncio.sleep(0.5)
        for task in tasks[:3]:
            task.cancel()
        await tasks[3]

    assert [n for n, _ in play(scene)] == [1, 3]


def test_the_queue_is_bounded_and_outlives_a_fault():
    async def scene(daemon):
        tasks = map(daemon.put, range(WAITING + 1))
        first, *middle, last = await asyncio.gather(*tasks, return_exceptions=True)
        assert isinstance(first, ZeroDivisionError)
        assert all(isinstance(answer, bytes) for answer in middle)
        assert isinstance(last, Busy)

    play(scene)
