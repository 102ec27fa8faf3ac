"""Where the web server listens."""

import re
from typing import NamedTuple

from monitor.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:6066"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """HOST:PORT, or a port alone for loopback."""
        match = re.fullmatch(r"(?:(?:\[([\w:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", text.strip())
        if match is None or int(match[3]) > 65_535:
            raise InputError(f"--http {text!r}: expected HOST:PORT, such as {DEFAULT_ADDRESS}")
        return cls(match[1] or match[2] or "127.0.0.1", int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
