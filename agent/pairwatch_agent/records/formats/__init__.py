"""Records that are not plain JSON: Avro, Protobuf and JSON Schema, through a Schema Registry."""
