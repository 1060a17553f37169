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
from pairwatch_agent.errors import StoreError
from pairwatch_agent.logs import Throttle
from pairwatch_agent.notify.outbox import Outbox
from pairwatch_agent.notify.sender import Sender
from pairwatch_agent.runtime.views import View
from pairwatch_agent.stored import BlobStore

TICK_SECONDS = 0.1
_PARTING_SECONDS = 2.0
# With very many monitors, looks are spaced out, to leave the CPU and the disk to the consumer.
_REST_PER_LOOK = 9
_LONGEST_REST_SECONDS = 5.0


class Notifier(Collector):
    """Tells every target of each crossing and clearing, at least once.

    Of replicas that share a blob store, the one that is `active()` sends. It reads it anew
    each time it becomes so, and must by then have the views of all monitors.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        views: Callable[[], Mapping[str, View]],
        blobs: BlobStore,
        active: Callable[[], bool] = lambda: True,
    ) -> None:
        self._senders = [Sender(Outbox(target, blobs)) for target in targets]
        self._views, self._active = views, active
        self._stopped = threading.Event()
        self._throttle = Throttle(burst=1, seconds=60)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the threads, from before the first record is read. Bad state raises UserError."""
        self.look()
        deliveries = [partial(sender.deliver, self._allowed) for sender in self._senders]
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
            for sender in self._senders:
                sender.outbox.close()

    def look(self) -> None:
        """Store what is new. Call it before a reset, which discards the figures of a crossing."""
        for sender in self._senders:
            if not self._active():
                sender.outbox.close()
                continue
            try:
                sender.outbox.open(self._views())
                sender.outbox.collect(self._views)
            except StoreError as error:
                self._throttle.warn("store", f"notifications cannot be stored: {error}")

    def collect(self) -> Iterator[Metric]:
        if not self._senders:
            return
        labels = ["target"]
        sent = Counter("pairwatch_notifications_sent", "Notifications delivered.", labels=labels)
        failed = Counter("pairwatch_notification_failures", "Failed attempts.", labels=labels)
        pending = Gauge("pairwatch_notifications_pending", "Not yet delivered.", labels=labels)
        for sender in self._senders:
            sent.add_metric([sender.target.name], sender.sent)
            failed.add_metric([sender.target.name], sender.failures)
            pending.add_metric([sender.target.name], sender.outbox.pending())
        yield from (sent, failed, pending)

    def _look_and_rest(self) -> None:
        began = time.monotonic()
        self.look()
        self._stopped.wait(min(_REST_PER_LOOK * (time.monotonic() - began), _LONGEST_REST_SECONDS))

    def _allowed(self) -> bool:
        return not self._stopped.is_set() and self._active()

    def _repeat(self, job: Callable[[], None]) -> None:
        while not self._stopped.wait(TICK_SECONDS):
            try:
                job()
            except Exception:
                for sender in self._senders:
                    sender.failures += 1
                self._throttle.exception("fault", "the notifier failed, and goes on")
