"""What registries really answer, each played by the mock. No broker is needed."""

import base64
import io
import json
import zlib
from contextlib import closing
from pathlib import Path

import fastavro
import pytest
from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from pairwatch_agent.records.decoding import MAX_RECORD_BYTES
from pairwatch_agent.records.formats.decoder import Formats
from tests.support import schemas
from tests.support.records import messages
from tests.support.schemas import record_type
from tests.support.waiting import wait_until

PAIR = {"x": 1.5, "y": 2.5}
PAIRS = record_type(x="double", y="double")
GLUE_ID = bytes(range(16))


@pytest.fixture
def formats(registry, monkeypatch):
    monkeypatch.setattr("pairwatch_agent.records.formats.registry._RETRY_SECONDS", 0.02)
    monkeypatch.setattr("pairwatch_agent.records.formats.registry._REFUSAL_BELIEVED_AFTER", 0.05)
    with closing(Formats({"url": registry.url, "timeout": 30}, {}, Path())) as opened:
        yield opened


def read(formats, *records):
    """Each record's value or fault."""
    batch, _ = wait_until(
        lambda: formats.batch("t", messages(records)), lambda: formats.waiting("t")
    )
    return [batch.faults.get(at, value) for at, value in enumerate(batch.values)]


def waits(formats, record, words):
    def told():
        assert formats.batch("t", messages([record])) is None
        return words in (formats.waiting("t") or "")

    return wait_until(told, lambda: formats.waiting("t"))


def tag(registry, schema, subject="t-value", **more):
    text = schema if isinstance(schema, str) else json.dumps(schema)
    return b"\0" + registry.register(subject, {"schema": text, **more})["id"].to_bytes(4)


def avro(value, schema=PAIRS):
    fastavro.schemaless_writer(file := io.BytesIO(), schema, value)
    return file.getvalue()


def compiled(text):
    return base64.b64encode(
        text_format.Parse(text, FileDescriptorProto()).SerializeToString()
    ).decode()


def reference(name, subject):
    return {"name": name, "subject": subject, "version": 1}


def test_avro_defaults_and_precisions_that_fastavro_refuses(registry, formats):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 2, "scale": 3}
    held = record_type(name="string", count="int", cost=money)
    held["fields"][0]["default"], held["fields"][1]["default"] = None, "0"
    with pytest.raises(fastavro.schema.SchemaParseException):
        fastavro.parse_schema(held)
    value = {"name": "a", "count": 3, "cost": (-12345).to_bytes(2, signed=True)}
    payload = avro(value, record_type(name="string", count="int", cost="bytes"))
    assert read(formats, tag(registry, held) + payload) == [value | {"cost": -12.345}]


def test_debezium_s_decimals_of_any_scale_in_avro(registry, formats):
    decimal = record_type("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")
    schema = record_type(a=["null", decimal], b="io.debezium.data.VariableScaleDecimal")
    value = {"a": {"scale": 2, "value": b"\x16\xb6"}, "b": {"scale": -1, "value": b"\x07"}}
    assert read(formats, tag(registry, schema) + avro(value, schema)) == [{"a": 58.14, "b": 70}]


def test_an_avro_union_of_references(registry, formats):
    tag(registry, PAIRS, "pair")
    union = tag(registry, ["null", "Pair"], references=[reference("Pair", "pair")])
    assert read(formats, union + b"\2" + avro(PAIR)) == [PAIR]


def test_a_reference_lies_in_the_context_of_the_schema_that_makes_it(registry, formats):
    tag(registry, record_type(y="double", x="double"), "pair")  # Another, by the same name.
    tag(registry, PAIRS, ":.shared:pair")
    inner = [reference("Pair", "pair")]
    tag(registry, record_type("Arm", pair="Pair"), ":.shared:arm", references=inner)
    tag(registry, record_type("Note", ms="double"), ":.staging:note")
    outer = [reference("Arm", ":.shared:arm"), reference("Note", "note")]
    root = record_type("Root", arm="Arm", note="Note")
    record = tag(registry, root, ":.staging:t-value", references=outer) + avro(PAIR) + bytes(8)
    assert read(formats, record) == [{"arm": {"pair": PAIR}, "note": {"ms": 0}}]


@pytest.mark.parametrize("syntax", ["proto3", "proto2"])
def test_karapace_s_compiled_protobuf(registry, formats, syntax):
    schema = f"""
    package: "t" syntax: "{syntax}"
    enum_type {{ name: "Tier" value {{ name: "FREE" }} value {{ name: "PAID" number: 1 }} }}
    message_type {{
      name: "Request"
      field {{ name: "tier" number: 3 label: LABEL_OPTIONAL type_name: "Tier" }}
      field {{ name: "retries" number: 5 type: TYPE_INT32 proto3_optional: true }}
      field {{ name: "tags" number: 8 label: LABEL_OPTIONAL type_name: "map<string, bytes>" }}
      field {{ name: "by_id" number: 9 label: LABEL_OPTIONAL type_name: "map<int32,Part>" }}
      nested_type {{ name: "Part" field {{ name: "ok" number: 1 type: TYPE_BOOL }} }}
    }}"""
    head = tag(registry, compiled(schema), schemaType="PROTOBUF")
    full = schemas.Request(tier="PAID", retries=0, tags={"a": b"?"}).SerializeToString()
    part = schemas.Part(ok=True).SerializeToString()
    first, empty, nested = read(formats, head + b"\0" + full, head + b"\0", head + b"\4\0\0" + part)
    assert first == {"tier": "PAID", "retries": 0, "tags": {"a": "Pw=="}, "by_id": {}}
    assert (empty["retries"], nested) == (None, {"ok": True})


def test_google_s_types_come_from_the_package_or_else_the_registry(registry, formats):
    novel = """package: "google.type" syntax: "proto3"
    message_type { name: "Novel" field { name: "n" number: 1 type: TYPE_INT32 } }"""
    tag(registry, compiled(novel), "novel", schemaType="PROTOBUF")
    names = [f"google/type/{n}.proto" for n in ("decimal", "interval", "phone_number", "novel")]
    schema = f"""syntax: "proto3" dependency: {json.dumps(names)}
    message_type {{
      name: "Sale"
      field {{ name: "price" number: 1 type_name: ".google.type.Decimal" }}
      field {{ name: "novel" number: 2 type_name: ".google.type.Novel" }}
    }}"""
    references = [reference(names[0], "nowhere"), reference(names[3], "novel")]
    head = tag(registry, compiled(schema), schemaType="PROTOBUF", references=references)
    assert read(formats, head + b"\0\n\5\n\x032.5\x12\2\x08\7") == [
        {"price": "2.5", "novel": {"n": 7}}
    ]


@pytest.mark.parametrize("code", [40403, 40401], ids=["Confluent", "Apicurio"])
def test_an_orphaned_id_is_rejected_even_as_the_first_record(registry, formats, code):
    registry.not_found = code
    tag(registry, PAIRS)
    (fault,) = read(formats, b"\0\0\0\0\x63" + avro(PAIR))
    assert (fault.reason, "has no schema 99" in fault.detail) == ("unknown_schema", True)


def test_rights_that_come_between_two_requests_lose_nothing(registry, formats, monkeypatch):
    record, answer = tag(registry, PAIRS) + avro(PAIR), registry.answer

    def granting(path, query, body):
        registry.hidden &= path != ["subjects", "t-value", "versions"]
        return answer(path, query, body)

    registry.hidden = True
    monkeypatch.setattr(registry, "answer", granting)
    assert read(formats, record) == [PAIR]


def test_a_user_without_rights_loses_nothing(registry, formats):
    record = tag(registry, PAIRS) + avro(PAIR)
    registry.hidden = True
    waits(formats, record, "this user's right to read the subject t-value")
    registry.hidden = False
    assert (read(formats, record), formats.waiting("t")) == ([PAIR], None)


@pytest.mark.parametrize(
    "stray", [b"\0\0\0\0\x63junk", b"\1binary garbage, and more", b"\0\x80abc"]
)
def test_a_stray_record_does_not_hold_up_a_topic_of_json(formats, stray):
    fault, value = read(formats, stray, json.dumps(PAIR).encode())
    assert (fault.reason, value) == ("unknown_schema", PAIR)


@pytest.mark.parametrize(
    ("schema", "more", "words"),
    [
        ("{", {}, "does not compile (JSONDecodeError"),
        (record_type(x="Nowhere"), {}, "does not compile (UnknownType: Nowhere)"),
        ("<a/>", {"schemaType": "XML"}, "its type is xml"),
        (record_type(x="A"), {"references": [reference("A", "a")]}, "version 1 of the subject a"),
        (compiled('dependency: "a.proto"'), {"schemaType": "PROTOBUF"}, "it imports a.proto"),
    ],
)
def test_a_bad_schema_is_named_and_never_holds_up_sound_ones(
    registry, formats, schema, more, words
):
    bad = tag(registry, schema, **more) + b"\0"
    waits(formats, bad, words)
    fault, value = read(formats, bad, tag(registry, PAIRS) + avro(PAIR))
    assert (fault.reason, words in fault.detail, value) == ("unknown_schema", True, PAIR)


def test_json_schema_needs_none_of_its_references(registry, formats):
    head = tag(registry, "{}", schemaType="JSON", references=[reference("a", "gone")])
    assert read(formats, head + json.dumps(PAIR).encode()) == [PAIR]


def test_a_registry_that_hangs_holds_up_no_caller(registry, formats):
    record = tag(registry, PAIRS) + avro(PAIR)
    registry.outage = "hang"
    waits(formats, record, "it waits for schema 1")
    wait_until(lambda: registry.refused)
    assert formats.batch("t", messages([record])) is None
    assert formats.batch("other", messages([b'{"x":1}']))[0].values == [{"x": 1}]


def test_a_refused_login_names_the_fix(registry, formats):
    registry.login = "me:secret"
    waits(formats, b"\0\0\0\0\1", "check the login under [schema_registry]")


def test_a_schema_that_nothing_waits_for_is_no_stall(registry, formats, monkeypatch):
    registry.outage = 503
    waits(formats, b"\0\0\0\0\1", "check that the registry is up")
    monkeypatch.setattr("pairwatch_agent.records.formats.registry._FORGOTTEN_AFTER", 0.05)
    wait_until(lambda: formats.waiting("t") is None)


def test_glue_s_frame_is_read_around_json_and_named_around_avro(formats):
    text = json.dumps(PAIR).encode()
    bomb = zlib.compress(b"{" + b" " * 4 * MAX_RECORD_BYTES + b"}", 1)
    payloads = [(b"\0", text), (b"\5", zlib.compress(text)), (b"\0", avro(PAIR))]
    payloads += [(b"\5", bomb), (b"\5", b"damaged")]
    plain, packed, *faults = read(formats, *(b"\3" + how + GLUE_ID + p for how, p in payloads))
    assert (plain, packed) == (PAIR, PAIR)
    assert [fault.reason for fault in faults] == ["schema_registry", "too_large", "invalid_payload"]
    assert "AWS Glue" in faults[0].detail


def test_large_batches_of_several_schemas_keep_their_order(registry, formats):
    other = record_type(note="string", x="long")
    heads = tag(registry, PAIRS), tag(registry, other)
    formats.fields["t"] = frozenset("x")
    kinds = [
        lambda at: heads[0] + avro({"x": at, "y": 0}),
        lambda at: heads[1] + avro({"note": "é" * at, "x": at}, other),
        lambda at: heads[0] + b"cut",
        lambda at: json.dumps({"x": at}).encode(),
    ]
    found = read(formats, *(kinds[at % 4](at) for at in range(1000)))
    expected = ["invalid_payload" if at % 4 == 2 else at for at in range(1000)]
    assert [value["x"] if type(value) is dict else value.reason for value in found] == expected
    assert found[:2] == [{"x": 0}, {"x": 1}]
