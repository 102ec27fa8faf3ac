"""Our likelihood at our estimates, less ours at another library's. It must not be negative."""

import numpy as np
from arch.univariate import Normal, SkewStudent, StudentsT

from models.catalogue import parse_spec
from models.volatility.fit import fit_series


def margin_loglik(y, vol, dist, mu, omega, alpha, gamma, beta, *shape):
    """A constant-mean likelihood, written out, that starts from the mean squared residual."""
    e = y - mu
    h = np.full(len(y), e @ e / len(y))
    if vol != "egarch":
        h[0] = omega + (alpha + gamma / 2 + beta) * h[0]
    for t, last in enumerate(e[:-1]):
        if vol == "egarch":
            z = last / np.sqrt(h[t])
            news = alpha * (abs(z) - np.sqrt(2 / np.pi)) + gamma * z
            h[t + 1] = np.exp(omega + news + beta * np.log(h[t]))
        else:
            h[t + 1] = omega + (alpha + gamma * (last < 0)) * last**2 + beta * h[t]
    law = {"normal": Normal, "t": StudentsT, "skewt": SkewStudent}[dist]()
    return law.loglikelihood(np.array(shape), e, h)


def gain_over_margin(y, vol, dist, *theirs):
    ours = {"gamma": 0.0} | fit_series(y, vol, dist, "constant").params()
    names = [
        name for name in ("mu", "omega", "alpha", "gamma", "beta", "nu", "skew") if name in ours
    ]
    mine = margin_loglik(y, vol, dist, *(ours[name] for name in names))
    return mine - margin_loglik(y, vol, dist, *theirs)


def joint_loglik(joined, a, g, b, nu=None):
    """The second stage's likelihood at these DCC parameters, with our own ν if none is given."""
    x = joined.x.copy()
    if g:
        x[1] = g / joined.named(np.array([0, 1, 0, x[3]]))["g"]
    x[0], x[1] = a, x[1] if g else 0
    x[2], x[3] = b / (1 - a - x[1]), 1 / nu if nu else x[3]
    return joined.days(x).sum()


def gain_over_recursion(spec, returns, a, g, b, nu=None):
    joined = parse_spec(spec).model.stages(returns)[2]
    return joined.days(joined.x).sum() - joint_loglik(joined, a, g, b, nu)
