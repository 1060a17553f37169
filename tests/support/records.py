"""Kafka messages without a broker, and spans from OpenTelemetry's own SDK and encoder."""

import base64
import json

from confluent_kafka import Message
from google.protobuf.json_format import MessageToDict
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import SpanKind, StatusCode

START = 1_790_000_000_123_456_789


def messages(values, **same):
    """Values that are not bytes or None are written as JSON."""
    raw = (v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values)
    return [Message(topic="t", partition=0, offset=at, value=v, **same) for at, v in enumerate(raw)]


class Service:
    """A traced service of one version."""

    def __init__(self, version):
        resource = Resource.create({"service.name": "checkout", "service.version": version})
        provider = TracerProvider(resource=resource, shutdown_on_exit=False)
        self._finished = InMemorySpanExporter()
        provider.add_span_processor(SimpleSpanProcessor(self._finished))
        self._tracer = provider.get_tracer("tests")

    def span(self, ms, error=False, name="GET /cart", kind=SpanKind.SERVER, attributes=None):
        span = self._tracer.start_span(name, kind=kind, attributes=attributes, start_time=START)
        if error:
            span.set_status(StatusCode.ERROR)
        span.end(START + round(ms * 1e6))
        (finished,) = self._finished.get_finished_spans()
        self._finished.clear()
        return finished


def otlp_proto(spans):
    return encode_spans(spans).SerializeToString()


def otlp_json(spans):
    """As the protocol departs from Protobuf's JSON: enums are numbers, and ids hexadecimal."""
    document = MessageToDict(encode_spans(spans), use_integers_for_enums=True)
    for batch in document.get("resourceSpans", ()):
        for span in (span for scope in batch["scopeSpans"] for span in scope["spans"]):
            for key in span.keys() & {"traceId", "spanId", "parentSpanId"}:
                span[key] = base64.b64decode(span[key]).hex()
    return json.dumps(document).encode()
