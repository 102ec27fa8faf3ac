"""Protobuf messages, each read with the schema that wrote it, as the values of their JSON form."""

import base64
import binascii
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import grpc_tools  # noqa: F401 (its absence must show at the start, not with the first schema)
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from streams.formats.registry import Schema

_MAIN = "tailwatch-message.proto"
_COMPILE_SECONDS = 30


def reader(schema: Schema) -> Callable[[bytes], Any]:
    pool = descriptor_pool.DescriptorPool()
    *imported, main = _descriptors(schema.imports | {_MAIN: schema.text})
    for file in (*imported, main):
        pool.Add(file)

    def read(payload: bytes) -> Any:
        indexes, start = _message_indexes(payload)
        names, choices = [main.package] * bool(main.package), main.message_type
        for index in indexes:
            names, choices = [*names, choices[index].name], choices[index].nested_type
        kind = message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names)))
        return json_format.MessageToDict(
            kind.FromString(payload[start:]),
            # A side whose value is the enum's first is not on the wire at all.
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
            descriptor_pool=pool,
        )

    return read


def _message_indexes(payload: bytes) -> tuple[list[int], int]:
    """Which of the schema's messages this is, and where it starts: a count, then that many
    indexes, all zigzag varints. A count of 0 stands for the first message.
    """
    numbers = _varints(payload)
    count, end = next(numbers)
    found = [next(numbers) for _ in range(count)]
    return [index for index, _ in found] or [0], found[-1][1] if found else end


def _varints(payload: bytes) -> Iterator[tuple[int, int]]:
    number = shift = 0
    for end, byte in enumerate(payload[:100], 1):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            if number & 1:
                break
            yield number >> 1, end
            number = shift = 0
    raise ValueError("it doesn't say which of the schema's messages it is")


def _descriptors(texts: dict[str, str]) -> list[FileDescriptorProto]:
    """Each file after those that it imports, and the main one last.

    A registry gives a schema as source, or as the descriptor in base64 that a client registered.
    """
    compiled = {name: file for name, text in texts.items() if (file := _decoded(name, text))}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = folder / "sources"
        sources.mkdir()
        for path, text in texts.items():
            if PurePosixPath(path).is_absolute() or ".." in PurePosixPath(path).parts:
                raise ValueError(f"it imports {path!r}, which is no name of a schema")
            if path not in compiled and not path.startswith("google/protobuf/"):
                (sources / path).parent.mkdir(parents=True, exist_ok=True)
                (sources / path).write_text(text, encoding="utf-8")
        given = [file for path, file in compiled.items() if not path.startswith("google/protobuf/")]
        known = descriptor_pb2.FileDescriptorSet(file=given)
        (folder / "in").write_bytes(known.SerializeToString())
        command = [sys.executable, "-m", "grpc_tools.protoc", "--include_imports", "-o../out"]
        done = subprocess.run(
            [*command, "-I.", "--descriptor_set_in=../in", _MAIN],
            cwd=sources,
            capture_output=True,
            text=True,
            timeout=_COMPILE_SECONDS,
        )
        if done.returncode:
            raise ValueError(" ".join(done.stderr.split())[:300])
        return list(descriptor_pb2.FileDescriptorSet.FromString((folder / "out").read_bytes()).file)


def _decoded(name: str, text: str) -> FileDescriptorProto | None:
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError):
        return None
    file.name = name
    return file
