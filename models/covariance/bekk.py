"""BEKK (Engle and Kroner 1995): H ← CC′ + A′εε′A + G′nn′G + B′HB.

In the scalar form A, G and B are multiples of the identity, and a, g and b are their squares.
"""

from dataclasses import dataclass
from typing import ClassVar

from models.covariance.matrix_fit import MatrixModel, Shape

_FORMS = ("scalar", "diagonal", "full")


@dataclass(frozen=True, kw_only=True)
class Bekk(MatrixModel):
    name = "bekk"
    widest: ClassVar[dict[str, int]] = {"full": 5, "diagonal": 30, "scalar": 30}

    def ladder(self, width: int) -> list[Shape]:
        return [Shape(form, width, False) for form in _FORMS[: _FORMS.index(self.form) + 1]]
