"""The desk file's JSON Schema, from which an editor completes, explains and checks its keys."""

from monitor.desk.config import Desk
from tailwatch_text.forms import Form, Schema
from tailwatch_text.keys import REQUIRED, Either, Many, Named, Nested, Shape, keys_of


def desk_schema() -> Schema:
    definitions: dict[str, Schema] = {}
    top = _schema(Nested(Desk), definitions)
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A Tailwatch desk file"}
    return head | top | {"definitions": definitions}


def _schema(shape: Shape, definitions: dict[str, Schema]) -> Schema:
    if isinstance(shape, Form):
        return shape.schema
    if isinstance(shape, Either):
        return {"anyOf": [_schema(shape.table, definitions), shape.plain.schema]}
    if isinstance(shape, Nested):
        keys = keys_of(*shape.structs)
        return {
            "type": "object",
            "properties": {
                name: {"description": key.about} | _schema(key.shape, definitions)
                for name, key in keys.items()
            },
            "required": [name for name, key in keys.items() if key.default is REQUIRED],
            "additionalProperties": False,
        }
    each = _schema(shape.each, definitions)
    if isinstance(shape, Many):
        return {"anyOf": [{"type": "array", "items": each}, each]}
    assert isinstance(shape, Named)
    if not shape.dotted:
        return {"type": "object", "additionalProperties": each}
    # The rest of a dotted name is a table of the same shape.
    name = f"names{len(definitions) + 1}"
    deeper = {"$ref": f"#/definitions/{name}"}
    definitions[name] = {"type": "object", "additionalProperties": {"anyOf": [each, deeper]}}
    return definitions[name]
