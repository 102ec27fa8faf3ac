"""Draws from a multivariate normal or t law, with mean 0 and a given covariance."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from models.core.returns import Floats
from models.numerics import draws


def root(covariance: Floats) -> Floats:
    """L with LL′ = the covariance, which may be singular."""
    try:
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
        return sizes[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def correlation_of(covariance: Floats) -> Floats:
    inverse = 1 / np.sqrt(np.diag(covariance))
    return covariance * np.outer(inverse, inverse)


@lru_cache(maxsize=8)
def normal_points(count: int, width: int, seed: int) -> tuple[Floats, Floats]:
    """Two rows of uniforms and `width` rows of standard normals, from one Sobol set."""
    cube = np.ascontiguousarray(draws.sobol(count, width + 2, seed).T)
    return cube[:2].copy(), special.ndtri(cube[2:])


def t_stretch(nu: float, u: Floats) -> Floats:
    """√((ν−2)/W), where W is the χ² quantile at u: it turns a normal into a t of variance 1."""
    return np.sqrt((nu - 2) / (2 * special.gammaincinv(nu / 2, u)))


def plain_count(width: int) -> int:
    return 8192 if width <= 128 else 4096


def plain_draws(covariance: Floats, nu: float = math.inf) -> Floats:
    """Equally likely draws, a row each."""
    width = len(covariance)
    uniforms, normals = normal_points(plain_count(width), width, draws.SEED)
    points = root(covariance) @ normals
    return (points if math.isinf(nu) else points * t_stretch(nu, uniforms[0])).T


def random_stretch(nu: float, count: int, rng: np.random.Generator) -> Floats:
    """`t_stretch` at random, as a column."""
    if math.isinf(nu):
        return np.ones((count, 1))
    return np.sqrt((nu - 2) / rng.chisquare(nu, (count, 1)))
