"""The thread behind a view. An asyncio task would stand still while another cell runs."""

import threading
import time
from collections.abc import Callable

_REST_PER_WORK = 4


class Poller:
    """Calls `step` until stopped, and rests between calls, for longer if the calls are slow."""

    def __init__(self, step: Callable[[], None], interval: float) -> None:
        self._step, self._interval = step, interval
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._run, name="pairwatch-view", daemon=True)
        self.stopped = False

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """A request that is under way is left to time out; nothing is drawn after it."""
        self.stopped = True
        self._woken.set()
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(1)

    def _run(self) -> None:
        rest = self._interval
        while True:
            self._woken.wait(rest)
            self._woken.clear()
            if self.stopped:
                return
            began = time.monotonic()
            self._step()
            rest = max(self._interval, min(_REST_PER_WORK * (time.monotonic() - began), 5))
