"""OpenTelemetry's batches of spans, in Protobuf or JSON."""
