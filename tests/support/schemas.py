"""Records written by confluent-kafka's own serializers, as producers write them."""

import json

from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, duration_pb2, text_format, wrappers_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message_factory import GetMessageClass

_BY_TOPIC = {"subject.name.strategy": lambda context, _: f"{context.topic}-value"}
_ARM = """
name: "arm.proto" package: "t" syntax: "proto3"
message_type { name: "Arm" field { name: "ms" number: 1 type: TYPE_DOUBLE } }
"""
_REQUEST = """
name: "request.proto" package: "t" syntax: "proto3"
dependency: ["arm.proto", "google/protobuf/duration.proto", "google/protobuf/wrappers.proto"]
enum_type { name: "Tier" value { name: "FREE" number: 0 } value { name: "PAID" number: 1 } }
message_type {
  name: "Pair"
  field { name: "x" number: 1 type: TYPE_DOUBLE }
  field { name: "y" number: 2 type: TYPE_DOUBLE }
}
message_type {
  name: "Request"
  field { name: "canary" number: 1 type: TYPE_MESSAGE type_name: ".t.Arm" }
  field { name: "bytes_sent" number: 2 type: TYPE_INT64 }
  field { name: "tier" number: 3 type: TYPE_ENUM type_name: ".t.Tier" }
  field { name: "scores" number: 4 type: TYPE_FLOAT label: LABEL_REPEATED }
  field { name: "retries" number: 5 type: TYPE_INT32 proto3_optional: true oneof_index: 0 }
  field { name: "took" number: 6 type: TYPE_MESSAGE type_name: ".google.protobuf.Duration" }
  field { name: "cost" number: 7 type: TYPE_MESSAGE type_name: ".google.protobuf.DoubleValue" }
  field {
    name: "tags" number: 8 type: TYPE_MESSAGE type_name: ".t.Request.TagsEntry"
    label: LABEL_REPEATED
  }
  oneof_decl { name: "_retries" }
  nested_type {
    name: "TagsEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type: TYPE_BYTES }
  }
  nested_type { name: "Part" field { name: "ok" number: 1 type: TYPE_BOOL } }
}
"""
_pool = descriptor_pool.DescriptorPool()
for _module in (duration_pb2, wrappers_pb2):
    _pool.AddSerializedFile(_module.DESCRIPTOR.serialized_pb)
for _text in (_ARM, _REQUEST):
    _pool.AddSerializedFile(text_format.Parse(_text, FileDescriptorProto()).SerializeToString())
Pair, Request, Part = (
    GetMessageClass(_pool.FindMessageTypeByName(f"t.{name}"))
    for name in ("Pair", "Request", "Request.Part")
)


def record_type(name="Pair", /, **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def avro(registry, topic, records, schema=None, references=(), headers=None, **settings):
    text = json.dumps(schema or record_type(x="double", y="double"))
    given = Schema(text, "AVRO", list(references))
    serializer = AvroSerializer(registry.client(), given, conf=_BY_TOPIC | settings)
    return _written(serializer, topic, records, headers)


def json_schema(registry, topic, records):
    text = json.dumps({"title": "Pair", "type": "object"})
    return _written(JSONSerializer(text, registry.client(), conf=_BY_TOPIC), topic, records)


def protobuf(registry, topic, records, kind=Pair):
    serializer = ProtobufSerializer(kind, registry.client(), _BY_TOPIC)
    return _written(serializer, topic, [kind(**record) for record in records])


def _written(serializer, topic, records, headers=None):
    context = SerializationContext(topic, MessageField.VALUE, headers)
    return [serializer(record, context) for record in records]
