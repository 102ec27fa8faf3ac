"""The recommended model."""

from dataclasses import dataclass

from models.copulas.model import CopulaGarch


@dataclass(frozen=True, kw_only=True)
class Default(CopulaGarch):
    dynamics: str = "dcc"
