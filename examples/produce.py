"""Sends made-up requests to the topic `requests`: the baseline's latency, and the canary's."""

import argparse
import json
import random

from confluent_kafka import Producer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("brokers", metavar="HOST:PORT")
parser.add_argument("--count", type=int, default=5000)
parser.add_argument("--slowdown", type=float, default=1.0, help="the canary's, as a factor")
args = parser.parse_args()

failures = []
producer = Producer({"bootstrap.servers": args.brokers, "message.timeout.ms": 20_000})
for sent in range(1, args.count + 1):
    baseline, canary = (random.lognormvariate(4, 0.4) for _ in range(2))
    record = {"baseline": {"ms": baseline}, "canary": {"ms": canary * args.slowdown}}
    producer.produce("requests", json.dumps(record), on_delivery=lambda e, _: failures.append(e))
    if sent % 50_000 == 0 or sent == args.count:
        producer.flush()
        if error := next(filter(None, failures), None):
            raise SystemExit(f"Kafka at {args.brokers} did not take the records: {error.str()}")
