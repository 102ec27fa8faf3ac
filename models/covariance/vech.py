"""VECH (Bollerslev, Engle and Wooldridge 1988): vech H ← c + A vech(εε′) + B vech H.

The scalar form takes c from the sample's second moment. The diagonal form has H ← C + A∘εε′ + B∘H
with positive semi-definite matrices. The full form allows any A and B that are sums of BEKK
terms, which is what keeps H positive definite on days that the fit has not seen.
"""

from dataclasses import dataclass
from typing import ClassVar

from models.covariance.matrix_fit import MatrixModel, Shape


@dataclass(frozen=True, kw_only=True)
class Vech(MatrixModel):
    name = "vech"
    widest: ClassVar[dict[str, int]] = {"full": 3, "diagonal": 12, "scalar": 100}

    def ladder(self, width: int) -> list[Shape]:
        if self.form == "scalar":
            return []
        forms = ("scalar", "diagonal", "full")[: 3 if self.form == "full" else 2]
        return [Shape(form, width, False) for form in forms] + [Shape(self.form, width, True)]
