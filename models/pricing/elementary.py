"""The exponential and the normal law in plain arithmetic, which the compiler can vectorize.

A call into the C library in a loop over scenarios would make it several times slower.
"""

from models.numerics.compiled import inlined


@inlined
def exp(x: float) -> float:
    """To about 1e-15 of the larger of the result and 1, for x up to 10."""
    t = max(x, -40.0) * (1 / 64)
    e = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800))
    e = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * e)))
    e = t * (1 + t * (1 / 2 + t * (1 / 6 + t * e)))
    # Squaring six times, on e^t - 1 so that small arguments lose no digits.
    e *= 2 + e
    e *= 2 + e
    e *= 2 + e
    e *= 2 + e
    e *= 2 + e
    e *= 2 + e
    return 1 + e


@inlined
def scaled_tail(d: float) -> float:
    """N(-|d|)·exp(d²/2), by Hart's (1968) rational function; N is then good to 1e-15."""
    x = min(abs(d), 40.0)
    top = 6.37396220353165 + x * (0.700383064443688 + x * 0.0352624965998911)
    top = 112.079291497871 + x * (33.912866078383 + x * top)
    top = 220.206867912376 + x * (221.213596169931 + x * top)
    low = 16.064177579207 + x * (1.75566716318264 + x * 0.0883883476483184)
    low = 637.333633378831 + x * (296.564248779674 + x * (86.7807322029461 + x * low))
    return top / (440.413735824752 + x * (793.826512519948 + x * low))


@inlined
def normal_cdf(d: float) -> float:
    tail = exp(-d * d / 2) * scaled_tail(d)
    return 1 - tail if d > 0 else tail
