"""Topics that other systems own, which we read in their layouts and never write to."""

from typing import Annotated, Generic, TypeVar

import msgspec

from streams.settings import topic_name
from tailwatch_text import forms
from tailwatch_text.keys import Key

FORMATS = ("json", "avro", "protobuf")

Layout = TypeVar("Layout")


class Input(msgspec.Struct, Generic[Layout], frozen=True):
    """`name` is its short name, such as `trades:oms.fills`, which starts its sources' names."""

    name: Annotated[str, Key("the topic to read", topic_name, "topic", default="")]
    format: Annotated[str, Key("of its messages", forms.one_of(*FORMATS), default="json")]
    layout: Layout
