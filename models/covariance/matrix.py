"""What VECH and BEKK share: a recursion of the covariance matrix itself, and its estimation.

    H ← C + A(εε′) + G(nn′) + B(H),    n = min(ε, 0)

C and the maps A, G and B are each built from a product LL′ of free parameters, so H is positive
definite whatever the parameters and the shocks. H starts at the sample's second moment.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.contract import Estimates
from models.core.returns import Floats
from models.covariance import kernel
from models.covariance.gaps import day_products
from models.joint.elliptical import EllipticalOutlook
from models.joint.normals import random_stretch
from models.joint.state import Outlook, Placement

_PATH_NUMBERS = 2**21


def unpacked(elements: Floats) -> Floats:
    """Symmetric matrices from their lower triangles, which lie along the last axis."""
    width = math.isqrt(2 * elements.shape[-1])
    first, second = np.tril_indices(width)
    place = np.empty((width, width), dtype=np.intp)
    place[first, second] = place[second, first] = np.arange(len(first))
    return elements.take(place, axis=-1)


@dataclass(frozen=True, eq=False)
class MatrixRule:
    """The coefficients, as `kernel.forward` takes them, for residuals divided by `scale`.

    `target` is their second moment, and `params` the estimates by name.
    """

    c: Floats
    a: Floats
    g: Floats
    b: Floats
    scale: Floats
    target: Floats
    nu: float
    params: tuple[tuple[str, float], ...]

    @cached_property
    def elements(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.tril_indices(len(self.scale))
        return first, second

    @property
    def persistence(self) -> float:
        """The factor by which a surprise in H is expected to fade each day, at the slowest."""
        total = self.a + self.g / 2 + self.b
        return float(np.abs(total if len(total) == 1 else np.linalg.eigvals(total)).max())


@dataclass(frozen=True, eq=False)
class MatrixState:
    rule: MatrixRule
    h: Floats

    def step(self, e: Floats, rest: Floats | None = None) -> "MatrixState":
        rule, x = self.rule, e / self.rule.scale
        s, n = (
            day_products(x, rule.target, unpacked(self.h), rest, falls)[rule.elements][None]
            for falls in (False, True)
        )
        h = np.array([self.h, self.h])
        kernel.forward(rule.c, rule.a, rule.g, rule.b, s, n, h, np.isnan(e)[None].astype(float))
        return replace(self, h=h[1].copy())

    def outlook(self, placement: Placement, names: Sequence[str]) -> Outlook:
        scale = self.rule.scale
        return EllipticalOutlook(placement, unpacked(self.h) * np.outer(scale, scale), self.rule.nu)

    def paths(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        sizes = map(len, np.array_split(range(count), -(-count * len(self.h) // _PATH_NUMBERS)))
        return map(np.vstack, zip(*[self._paths(size, rng) for size in sizes], strict=True))

    def _paths(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        rule, h = self.rule, self.h
        first, second = rule.elements
        mapped = np.multiply if len(rule.a) == 1 else np.matmul
        while True:
            normals = rng.standard_normal((count, len(rule.scale), 1))
            x = (np.linalg.cholesky(unpacked(h)) @ normals)[..., 0]
            x *= random_stretch(rule.nu, count, rng)
            yield x * rule.scale
            h = (
                rule.c
                + mapped(x[:, first] * x[:, second], rule.a)
                + mapped(np.atleast_2d(h), rule.b)
            )
            if rule.g.any():
                falls = np.minimum(x, 0)
                h += mapped(falls[:, first] * falls[:, second], rule.g)

    def endless(self) -> None:
        return None

    def estimates(self, names: Sequence[str]) -> Estimates:
        return Estimates(dict(self.rule.params))
