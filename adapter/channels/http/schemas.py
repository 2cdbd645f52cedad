"""Turning types, and a short notation for small objects, into JSON Schema."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

Json = dict[str, Any]
# The form of a JSON value. It is a type that msgspec knows, a `OneOf`, or a dict that gives the
# shape of each field of an object, such as {"rights": list[HeldRight]}.
Shape = object


class OneOf:
    """A value that has any of several shapes."""

    def __init__(self, *shapes: Shape) -> None:
        self.shapes = shapes


def _types_in(shapes: Iterable[Shape]) -> Iterator[object]:
    for shape in shapes:
        if isinstance(shape, dict | OneOf):
            yield from _types_in(shape.values() if isinstance(shape, dict) else shape.shapes)
        else:
            yield shape


class Schemas:
    """The schemas of some shapes. Their structs and enums are shared, as `components` by name."""

    def __init__(self, shapes: Iterable[Shape]) -> None:
        types = list(dict.fromkeys(_types_in(shapes)))
        schemas, self.components = msgspec.json.schema_components(
            types, ref_template="#/components/schemas/{name}"
        )
        self._by_type = dict(zip(types, schemas, strict=True))

    def of(self, shape: Shape) -> Json:
        if isinstance(shape, OneOf):
            return {"anyOf": list(map(self.of, shape.shapes))}
        if isinstance(shape, dict):
            properties = {name: self.of(field) for name, field in shape.items()}
            return {"type": "object", "properties": properties, "required": list(shape)}
        return self._by_type[shape]

    def definition(self, struct: type) -> Json:
        """Return a struct's schema itself, where `of` gives only a reference to it."""
        definition: Json = self.components[self.of(struct)["$ref"].rpartition("/")[2]]
        return definition
