"""Requests that arrive together share one call to the desk, and so one write to the journal."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

Job = TypeVar("Job")
Answer = TypeVar("Answer")
_QUIET_TURNS = 3  # Of the loop, without a new job. A request takes that many to get from its socket to its handler.
_LONGEST_WAIT = 0.005  # Seconds that jobs wait for others while they keep coming
_MOST_A_TURN = 10_000  # Items, so that the loop is soon free to read, and to refuse


class Gatherer(Generic[Job, Answer]):
    """Passes jobs to `work`, which returns an answer for each, once no more are arriving.

    Attributes:
        waiting: The items of the jobs that have no answer yet.
    """

    def __init__(self, work: Callable[[list[Job]], Sequence[Answer]]) -> None:
        self.waiting = 0
        self._work, self._loop = work, asyncio.get_running_loop()
        self._queue: deque[tuple[Job, int, asyncio.Future[Answer]]] = deque()
        self._quiet, self._due = 0, 0.0

    def submit(self, job: Job, items: int = 1) -> asyncio.Future[Answer]:
        """The answer to this `job` of so many `items`, or whatever the work raises."""
        if not self._queue:
            self._due = self._loop.time() + _LONGEST_WAIT
            self._loop.call_soon(self._turn)
        self._queue.append((job, items, answer := self._loop.create_future()))
        self.waiting, self._quiet = self.waiting + items, 0
        return answer

    def _turn(self) -> None:
        self._quiet += 1
        if self._quiet > _QUIET_TURNS or self.waiting >= _MOST_A_TURN or self._loop.time() >= self._due:
            self._serve()
        if self._queue:
            self._loop.call_soon(self._turn)

    def _serve(self) -> None:
        jobs, answers, taken = [], [], 0
        while self._queue and taken < _MOST_A_TURN:
            job, items, answer = self._queue.popleft()
            taken += items
            if not answer.done():  # Its handler may have been cancelled.
                jobs.append(job)
                answers.append(answer)
        self.waiting -= taken
        try:
            for answer, found in zip(answers, self._work(jobs) if jobs else (), strict=True):
                answer.set_result(found)
        except Exception as error:  # Every handler must hear of it, whatever it is.
            for answer in (each for each in answers if not each.done()):
                answer.set_exception(error)
