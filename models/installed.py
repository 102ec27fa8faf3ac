"""Models from other packages, which name their classes in the entry points `tailwatch.models`."""

import dataclasses
import functools
import inspect
import math
from typing import Any, Literal, get_args, get_origin, get_type_hints

from models.core.errors import ModelError
from models.core.options import Option

GROUP = "tailwatch.models"


@functools.cache
def installed() -> dict[str, Any]:
    """The entry points, by their names in lower case."""
    from importlib.metadata import entry_points

    return {point.name.lower(): point for point in entry_points(group=GROUP)}


def installed_class(name: str) -> type:
    if name not in installed():
        raise ModelError(f"the model {name!r} is not installed here")
    point = installed()[name]
    try:
        found = point.load()
    except Exception as error:
        raise ModelError(
            f"the model {name!r} can't be loaded from {point.value}: {error}"
        ) from None
    if not (isinstance(found, type) and hasattr(found, "fit") and dataclasses.is_dataclass(found)):
        raise ModelError(f"{point.value} is no model: it must subclass tailwatch.PortfolioModel")
    return found


def options_of(model: type) -> tuple[Option, ...]:
    """A model's fields, as the options of its spec."""
    fields = {field.name: field.default for field in dataclasses.fields(model)}
    hints, options = get_type_hints(model), []
    for name in inspect.signature(model).parameters:
        default = fields.get(name)
        # Only fields are stored, so any other argument would be lost at a restart.
        if not isinstance(default, str | int | float) or name != name.lower():
            raise ModelError(
                f"{model.__name__}: {name} must be a field of a frozen dataclass, in lower case, "
                "with text, a number or a flag as its default"
            )
        if isinstance(default, bool):
            options.append(Option(name, str(default).lower(), "", ("false", "true")))
        elif isinstance(default, str):
            words = get_args(hints[name]) if get_origin(hints[name]) is Literal else ()
            options.append(Option(name, default, "", words))
        else:
            low = -(10**12) if hints[name] is int else -math.inf
            options.append(Option(name, repr(default), "", (), low, math.inf))
    return tuple(options)
