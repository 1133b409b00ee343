"""These run on a loop whose clock jumps ahead, so that no result depends on the machine's speed."""

import asyncio
import json
import selectors

from situate.service.web.questions import WAITING, Busy, Questions


class Jumping(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "everything is waiting for ever"
        self.now += timeout
        return super().select(0)


class Daemon:
    """Takes a second over each question."""

    def __init__(self):
        self.revision, self.asked, self.answered = 0, [], []
        self.questions = Questions(self.ask, lambda: self.revision)

    async def ask(self, question, encode):
        self.asked.append(question["n"])
        revision = self.revision
        await asyncio.sleep(1)
        self.answered.append(question["n"])
        return encode({"revision": revision, "inverse": 1 / question["n"]})

    def put(self, n):
        return asyncio.create_task(self.questions.answer({"n": n}))


def play(scene):
    async def main():
        daemon = Daemon()
        await scene(daemon)
        return daemon

    selector = Jumping()
    loop = asyncio.SelectorEventLoop(selector)
    loop.time = lambda: selector.now
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(main())


def test_many_browsers_share_one_answer():
    async def scene(daemon):
        early = [daemon.put(1) for _ in range(50)]
        await asyncio.sleep(0.5)
        assert len({*await asyncio.gather(*early, daemon.put(1)), await daemon.put(1)}) == 1

    assert play(scene).asked == [1]


def test_an_answer_is_never_older_than_the_board_was_when_it_was_wanted():
    async def scene(daemon):
        first = daemon.put(1)
        await asyncio.sleep(0.5)
        daemon.revision = 7
        answers = await asyncio.gather(first, daemon.put(1))
        assert [json.loads(answer)["revision"] for answer in answers] == [0, 7]

    play(scene)


def test_a_question_that_nobody_waits_for_is_abandoned():
    async def scene(daemon):
        tasks = [daemon.put(n) for n in (1, 2, 3, 3)]
        await asyncio.sleep(0.5)
        for task in tasks[1:3]:
            task.cancel()
        await asyncio.gather(tasks[0], tasks[3])

    assert sorted(play(scene).answered) == [1, 3]


def test_the_queue_is_bounded_and_outlives_a_fault():
    async def scene(daemon):
        tasks = map(daemon.put, range(WAITING + 1))
        first, *middle, last = await asyncio.gather(*tasks, return_exceptions=True)
        assert isinstance(first, ZeroDivisionError)
        assert all(isinstance(answer, bytes) for answer in middle)
        assert isinstance(last, Busy)

    play(scene)
