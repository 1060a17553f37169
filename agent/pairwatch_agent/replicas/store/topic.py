"""The state topic: made if it is missing, and refused if Kafka would expire its records."""

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic  # type: ignore[attr-defined]

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import log

SETTINGS = {
    "cleanup.policy": "compact",
    # Kafka never compacts the open segment, and a starting replica reads all that is left.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
}
_USUAL_LIMIT = 1_000_000
_TIMEOUT = 5.0
_DENIED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_CONFIG,
    KafkaError._UNSUPPORTED_FEATURE,
)


def prepare(admin: AdminClient, topic: str) -> int:
    """Make or check the topic, and return its size limit. After a KafkaException, try again."""
    cluster = admin.list_topics(topic, timeout=_TIMEOUT)
    # librdkafka's embedded broker never answers an admin call, and makes topics on demand.
    if (cluster.cluster_id or "").startswith("mockCluster"):
        return _USUAL_LIMIT
    if error := cluster.topics[topic].error:
        if error.code() in _DENIED:
            raise UserError(f"Kafka does not let this user see it: {error.str()}")
        if error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise KafkaException(error)
        _create(admin, topic)
    try:
        asked = [ConfigResource("topic", topic)]
        (answer,) = admin.describe_configs(asked, request_timeout=_TIMEOUT).values()
        settings = {name: entry.value for name, entry in answer.result().items()}
    except KafkaException as failure:
        if failure.args[0].code() not in _DENIED:
            raise
        log.warning("cannot check that topic %s is compacted: %s", topic, failure.args[0].str())
        return _USUAL_LIMIT
    if (policy := settings.get("cleanup.policy", "compact")) != "compact":
        raise UserError(
            f"its cleanup.policy is {policy!r}, so Kafka would delete state. Set it to 'compact' "
            "alone, or set state_topic to another name"
        )
    return min(int(settings.get("max.message.bytes", _USUAL_LIMIT)), _USUAL_LIMIT)


def _create(admin: AdminClient, topic: str) -> None:
    new = NewTopic(topic, 1, -1, config=SETTINGS)
    try:
        admin.create_topics([new], request_timeout=_TIMEOUT)[topic].result()
        log.info("made the state topic %s", topic)
    except KafkaException as failure:
        error = failure.args[0]
        if error.code() in _DENIED:
            raise UserError(
                f"it does not exist, and Kafka would not make it ({error.str()}). "
                "Make it with one partition and cleanup.policy=compact"
            ) from None
        if error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise
