"""Seeded uniform draws. The same request always gets the same numbers."""

from functools import lru_cache

import numpy as np

from models.core.returns import Floats

SEED = 1996
BATCHES = 8
"""Simulated scenarios come in this many independent, equal blocks."""
_BITS = 30


def sobol(count: int, width: int, seed: int) -> Floats:
    """Points in the open unit cube: `BATCHES` independently scrambled Sobol sets, stacked."""
    from scipy.stats import qmc

    rng = np.random.default_rng(seed)
    blocks = [
        qmc.Sobol(width, bits=_BITS, rng=rng).random(count // BATCHES) for _ in range(BATCHES)
    ]
    return np.vstack(blocks) + 0.5 ** (_BITS + 1)


@lru_cache(maxsize=2)
def path_shares(horizon: int) -> Floats:
    """Uniforms that drive one series along many paths: a row for each day."""
    count = 2**16 if horizon <= 32 else 2**14
    shares = np.ascontiguousarray(sobol(count, horizon, SEED).T)
    shares.flags.writeable = False
    return shares


def power_of_two(count: float) -> int:
    """The least power of two that is no less than `count`."""
    return 1 << (max(int(np.ceil(count)), 1) - 1).bit_length()
