"""Three replicas and a gate on three brokers, under a seeded schedule of faults.

    python -m benchmarks.faults

Passes if every record was counted once, the variance is NumPy's, no replica ever showed a lower n
or took back a crossing, every release got the right decision, and each recovery came in time.
"""

import argparse
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.faults import Trial
from tools import kafka

SHARES = {"quorum": 0.01, "rolling": 0.01, "freeze": 0.02, "broker": 0.03}
SHARES |= {"join": 0.1, "kill": 0.15, "pause": 0.15}
"""Of the faults, and at least one of each. The rest are stutters."""
BROKER = {"log.cleaner.backoff.ms": "500", "group.min.session.timeout.ms": "1000"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--records", type=int, default=1_000_000)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--session", type=float, default=3, help="the session timeout, in seconds")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and Kafka's data")
    args, began = parser.parse_args(), time.monotonic()
    if problem := kafka.missing():
        sys.exit(problem)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    kinds = [kind for kind, share in SHARES.items() for _ in range(round(share * args.faults) or 1)]
    kinds += ["stutter"] * (args.faults - len(kinds))
    with tempfile.TemporaryDirectory(prefix="pairwatch-faults-") as scratch, ExitStack() as stack:
        (folder := args.keep or Path(scratch)).mkdir(exist_ok=True)
        cluster = kafka.Cluster(folder, [kafka.free_port() for _ in range(3)], BROKER)
        stack.callback(cluster.kill)
        cluster.start()
        outcome = Trial(cluster, folder, args.seed, args.session).run(args.records, kinds)
    report.heading(f"Seed {args.seed}, {time.monotonic() - began:.0f} s", "What", "Result")
    report.row("Machine", report.machine())
    for title, counts in (("Faults", outcome.faults), ("Releases", outcome.decisions)):
        report.row(title, ", ".join(f"{kind} {n}" for kind, n in sorted(counts.items())))
    report.row("n", f"{outcome.shown[-1]['n']:,} of {outcome.records:,}")
    report.row("Variance against NumPy's", f"relative error {outcome.error():.1e}")
    for what, limit in outcome.limits(args.session).items():
        if times := outcome.seconds[what]:
            spread = f"median {np.median(times):.1f} s, most {max(times):.1f} s, limit {limit:g} s"
            report.row(what.capitalize(), f"{len(times)} timed: {spread}")
    report.row("State topic", f"{outcome.written:,} records written, {outcome.left:,} left")
    report.row("Problems", "; ".join(problems := outcome.problems(args.session)) or "none")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
