"""The notifier's threads: one reads the snapshots, and one for each target delivers."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from prometheus_client.metrics_core import CounterMetricFamily as Counter
from prometheus_client.metrics_core import GaugeMetricFamily as Gauge
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from pairwatch_agent.config.notify import Target
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.notify.outbox import Outbox, Shelf
from pairwatch_agent.notify.sender import Courier
from pairwatch_agent.runtime.snapshot import View
from pairwatch_agent.standalone.schema import StoreError

_TICK_SECONDS = 0.1
_PARTING_SECONDS = 2.0
# With very many monitors, looks are spaced out, to leave the CPU and the disk to the consumer.
_REST_PER_LOOK = 9
_LONGEST_REST_SECONDS = 5.0


class Notifier(Collector):
    """Tells every target of each crossing and clearing, at least once.

    Of replicas that share a shelf, the one that is `active()` sends. It reads the shelf anew
    each time it becomes so, and must by then have the views of all monitors.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        views: Callable[[], Mapping[str, View]],
        shelf: Shelf,
        active: Callable[[], bool] = lambda: True,
    ) -> None:
        self._couriers = [Courier(Outbox(target, shelf)) for target in targets]
        self._views, self._active = views, active
        self._stopped = threading.Event()
        self._throttle = Throttle(burst=1, seconds=60)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Enter before the first record is read. Raises UserError if the shelf is damaged."""
        self.look()
        deliveries = [partial(courier.deliver, self._allowed) for courier in self._couriers]
        threads = [
            threading.Thread(target=self._repeat, args=[job], name="notify", daemon=True)
            for job in ([self._look_and_rest, *deliveries] if deliveries else [])
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stopped.set()
            deadline = time.monotonic() + _PARTING_SECONDS
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0))
            self.look()
            for courier in self._couriers:
                courier.outbox.close()

    def look(self) -> None:
        """Store what is new. Call it before a reset, which discards the figures of a crossing."""
        for courier in self._couriers:
            if not self._active():
                courier.outbox.close()
                continue
            try:
                courier.outbox.open(self._views())
                courier.outbox.collect(self._views)
            except StoreError as error:
                self._throttle.warn("store", f"notifications cannot be stored: {error}")

    def collect(self) -> Iterator[Metric]:
        if not self._couriers:
            return
        labels = ["target"]
        sent = Counter("pairwatch_notifications_sent", "Notifications delivered.", labels=labels)
        failed = Counter("pairwatch_notification_failures", "Failed attempts.", labels=labels)
        pending = Gauge("pairwatch_notifications_pending", "Not yet delivered.", labels=labels)
        for courier in self._couriers:
            sent.add_metric([courier.target.name], courier.sent)
            failed.add_metric([courier.target.name], courier.failures)
            pending.add_metric([courier.target.name], courier.outbox.pending())
        yield from (sent, failed, pending)

    def _look_and_rest(self) -> None:
        began = time.monotonic()
        self.look()
        self._stopped.wait(min(_REST_PER_LOOK * (time.monotonic() - began), _LONGEST_REST_SECONDS))

    def _allowed(self) -> bool:
        return not self._stopped.is_set() and self._active()

    def _repeat(self, job: Callable[[], None]) -> None:
        while not self._stopped.wait(_TICK_SECONDS):
            try:
                job()
            except Exception:
                for courier in self._couriers:
                    courier.failures += 1
                if (suffix := self._throttle.admit("fault", time.monotonic())) is not None:
                    log.exception("the notifier failed, and goes on%s", suffix)
