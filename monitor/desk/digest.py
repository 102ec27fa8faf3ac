"""The name of a book's configuration, which is part of every event's id."""

import hashlib
from typing import Any

import msgspec

from monitor.desk.config import BookConfig, Hours, Limit, Portfolio
from monitor.instruments.listing import Listing
from monitor.instruments.universe import Universe

# A struct's first fields always count. Later ones count only where a desk sets them, so that a
# release that adds a key renames no desk's events.
_ALWAYS_COUNTED = {BookConfig: 13, Hours: 4, Listing: 8, Limit: 8, Portfolio: 2, Universe: 3}


def digest(config: BookConfig, universe: Universe) -> str:
    data = msgspec.json.encode(_counted([config, msgspec.structs.replace(universe, fixings={})]))
    return hashlib.sha256(data).hexdigest()[:12]


def _counted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _counted(value[key]) for key in sorted(value)}
    if isinstance(value, list | tuple):
        return [_counted(item) for item in value]
    if not isinstance(value, msgspec.Struct):
        return value
    kind, always = type(value), _ALWAYS_COUNTED.get(type(value), 0)
    defaults = dict(zip(kind.__struct_fields__[::-1], kind.__struct_defaults__[::-1], strict=False))
    return {
        name: _counted(item)
        for place, (name, item) in enumerate(msgspec.structs.asdict(value).items())
        if place < always or name not in defaults or not _is_default(item, defaults[name])
    }


def _is_default(item: Any, default: Any) -> bool:
    # An empty list or table as a default is kept as a factory of them.
    return bool(item == (default.factory() if hasattr(default, "factory") else default))
