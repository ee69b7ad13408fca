"""Work that must stay off the event loop: a bounded pool for requests, and recurring chores."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from party.service.logs import log
from party.service.problems import Refusal
from protocol.errors import CorrwireError

Outcome = TypeVar("Outcome")

POLL_SECONDS = 0.2
PRUNE_SECONDS = 1.0
_SHORT_JOB_SECONDS = 0.1
# A step that has not returned by then counts as stalled, as on a network disk that hangs.
STUCK_SECONDS = 300.0


class Pool:
    """Runs requests' jobs in threads, and refuses more than it has room for."""

    def __init__(self, concurrency: int, backlog: int) -> None:
        self._threads = ThreadPoolExecutor(concurrency, "job")
        self._capacity = concurrency + backlog
        self._turn = threading.Lock()
        self._owners: list[str] = []

    @property
    def jobs(self) -> int:
        return len(self._owners)

    def submit(self, job: Callable[[], Outcome], owner: str = "") -> asyncio.Future[Outcome]:
        """Start a job. A full pool still takes one from each other owner, so none can fill it."""
        if self.jobs >= self._capacity * (1 if owner in self._owners else 2):
            raise Refusal("overloaded", f"{self.jobs} jobs are already waiting; try again shortly")
        self._owners.append(owner)
        future = asyncio.get_running_loop().run_in_executor(self._threads, self._in_turn, job)
        future.add_done_callback(lambda _: self._owners.remove(owner))
        return future

    def _in_turn(self, job: Callable[[], Outcome]) -> Outcome:
        """Run a job alone if the others end soon. Short jobs would fight for the interpreter."""
        alone = self._turn.acquire(timeout=_SHORT_JOB_SECONDS)
        try:
            return job()
        finally:
            if alone:
                self._turn.release()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


class Chore:
    """Calls `step` in a thread for ever: again at once if it returns true, else after a pause.

    A failure is logged when it first appears, and stays in `problem` until a step succeeds.
    """

    def __init__(self, name: str, step: Callable[[], object], pause: float) -> None:
        self.name = name
        self._step = step
        self._pause = pause
        self.problem: str | None = None
        self._began = time.monotonic()

    @property
    def stalled(self) -> bool:
        return self.problem is not None or time.monotonic() - self._began > STUCK_SECONDS

    async def run(self) -> None:
        while True:
            self._began = time.monotonic()
            try:
                more = await asyncio.to_thread(self._step)
            except Exception as error:
                if str(error) != self.problem:
                    fault = not isinstance(error, CorrwireError | OSError)
                    log("stalled", logging.ERROR, trace=fault, chore=self.name, detail=str(error))
                self.problem = str(error)
                await asyncio.sleep(max(self._pause, 1.0))
            else:
                if self.problem is not None:
                    log("resumed", chore=self.name)
                self.problem = None
                await asyncio.sleep(0 if more else self._pause)
