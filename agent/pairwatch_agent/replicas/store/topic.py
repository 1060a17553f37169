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
# Managed clusters fix some settings: Confluent Cloud the dirty ratio, MSK Serverless all but one.
_FEWER_SETTINGS = (
    SETTINGS,
    {key: value for key, value in SETTINGS.items() if key != "min.cleanable.dirty.ratio"},
    {"cleanup.policy": "compact"},
)
_SAFE_REPLICAS = 3
_BAD_SETTING = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)
_DENIED = (
    *_BAD_SETTING,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.INVALID_REPLICATION_FACTOR,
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
        _create(admin, topic, len(cluster.brokers))
    elif len(cluster.brokers) > 1 and any(
        len(one.replicas) == 1 for one in cluster.topics[topic].partitions.values()
    ):
        log.warning(
            "the state topic %s has one replica on a cluster of %d brokers: verdicts stop while "
            "that broker is away, and all evidence goes with its disk. Give it more replicas with "
            "kafka-reassign-partitions.sh",
            *(topic, len(cluster.brokers)),
        )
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


def _create(admin: AdminClient, topic: str, brokers: int) -> None:
    """Kafka's own default is one replica, so it asks for more wherever there is room for them."""
    for replicas in dict.fromkeys([min(brokers, _SAFE_REPLICAS) if brokers > 1 else -1, -1]):
        for settings in _FEWER_SETTINGS:
            new = NewTopic(topic, 1, replicas, config=settings)
            try:
                admin.create_topics([new], request_timeout=_TIMEOUT)[topic].result()
            except KafkaException as failure:
                if (error := failure.args[0]).code() == KafkaError.TOPIC_ALREADY_EXISTS:
                    return
                if error.code() not in _DENIED:
                    raise
                if error.code() not in _BAD_SETTING:
                    break
            else:
                left = ", ".join(key for key in SETTINGS if key not in settings)
                note = f"; the cluster keeps {left} to itself" if left else ""
                log.info("made the state topic %s%s", topic, note)
                return
    raise UserError(
        f"it does not exist, and Kafka would not make it ({error.str()}). "
        "Make it with one partition and cleanup.policy=compact"
    )
