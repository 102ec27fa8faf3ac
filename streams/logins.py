"""Secrets, which come from the environment and never from the desk file."""

import base64
import os
from pathlib import Path

from streams.errors import SettingsError


def basic_login(username: str, password: str) -> str:
    """The value of an Authorization header."""
    return f"Basic {base64.b64encode(f'{username}:{password}'.encode()).decode()}"


def secret(variable: str) -> str | None:
    """The variable's value, or else the contents of the file that VARIABLE_FILE names."""
    if value := os.environ.get(variable):
        return value
    if not (name := os.environ.get(f"{variable}_FILE")):
        return None
    try:
        value = Path(name).read_text(encoding="utf-8-sig", errors="replace").strip("\r\n")
    except OSError as error:
        raise SettingsError(f"{variable}_FILE: {name}: {error.strerror}") from None
    if not value:
        raise SettingsError(f"{variable}_FILE: {name} is empty")
    return value
