"""The bytes that fetched records may take in one process, until they are counted."""

from confluent_kafka import Message

HELD_BYTES = 192 * 2**20
"""For the records that have left librdkafka. The process's consumers share it evenly."""
QUEUE_BYTES = 16 * 2**20
"""For each consumer's queue in librdkafka, which stops fetching once it holds more."""
FETCH_BYTES = 32 * 2**10
"""Of one answer from a broker. librdkafka inflates all of it at once, zstd up to 8,000-fold."""
BATCH_BYTES = 8 * 2**20
BATCH_RECORDS = 5000
_BYTES_BESIDE_VALUE = 300


def weight(messages: list[Message]) -> int:
    """About the bytes that messages take in memory, from a sample of a hundred or so."""
    sample = messages[:: len(messages) // 100 | 1]
    return len(messages) * (sum(map(len, sample)) // max(len(sample), 1) + _BYTES_BESIDE_VALUE)


def batch_size(messages: list[Message]) -> int:
    """How many messages like these make a batch."""
    return max(min(BATCH_BYTES * len(messages) // weight(messages), BATCH_RECORDS), 1)
