"""Streams the flights of `pairwatch demo` until stopped: producer.py HOST:PORT [SEED]"""

import secrets
import sys
import time
from itertools import islice

from confluent_kafka import Producer

from pairwatch_agent.demo import flights
from pairwatch_agent.signals import stop_request

RECORDS_PER_TICK = 50
TICK_SECONDS = 0.1


def main(brokers: str, seed: str = "") -> None:
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})
    # With a fixed seed, a restart would repeat the same rows, and they would count as evidence.
    drawn = int(seed) if seed else secrets.randbits(64)
    streams = {
        flights.TOPIC: flights.records(drawn),
        flights.RELEASES_TOPIC: flights.release_records("bad", drawn),
    }
    with stop_request() as stopping:
        while not stopping():
            if len(producer) < 100 * RECORDS_PER_TICK:
                for topic, records in streams.items():
                    for record in islice(records, RECORDS_PER_TICK):
                        producer.produce(topic, record, partition=0)
            producer.poll(0)
            time.sleep(TICK_SECONDS)
    producer.flush(5)


if __name__ == "__main__":
    main(*sys.argv[1:])
