"""The simulation error of VaR and ES: root mean square over seeds.

It is measured from a run of 2²⁰ draws where that is far longer, and else from the seeds' mean.

python -m tests.benchmarks.simulation
"""

import math
from unittest.mock import patch

import numpy as np

from models.copulas.clayton import Clayton
from models.copulas.elliptical import EllipticalCopula
from models.copulas.frank import Frank
from models.copulas.gumbel import Gumbel
from models.copulas.margins import Margins
from models.copulas.model import CopulaState
from models.copulas.sjc import JoeClayton
from models.core.exposures import Exposures
from models.covariance.correlation import Correlation, Rule
from models.covariance.dcc import DccState
from models.joint.factors import Factors
from models.joint.fitted import JointFit
from models.joint.normals import correlation_of
from models.numerics import draws
from models.tails.gpd import GpdTail
from models.tails.semiparametric import SemiParametric
from models.volatility.laws import StudentT
from models.volatility.means import Arma
from models.volatility.variances import Variances

LEVELS = (0.99, 0.999)


def margin(xi):
    """A t body with generalized Pareto tails of this shape."""
    body = StudentT(5.0).ppf(np.linspace(0.1, 0.9, 81))
    tail = GpdTail(body[-1], xi, 0.55, 0.1)
    return SemiParametric(tail, tail, body)


def correlations(width):
    """Two common factors, which give correlations from about 0.2 to 0.8."""
    rng = np.random.default_rng(width)
    loadings = np.column_stack([rng.uniform(0.8, 1.8, width), rng.uniform(-0.7, 0.7, width)])
    return Correlation(Rule(0.0, 0.0, 0.0, correlation_of(loadings @ loadings.T + np.eye(width))))


def known_fit(width, dependence, xi=1 / 3, count=0):
    """A fit with given parameters. `dependence` is a copula, or ν for a multivariate t."""
    zeros, h = np.zeros(width), np.linspace(0.01, 0.02, width) ** 2
    variances = Variances(zeros > 0, 0.05 * h, zeros + 0.05, zeros + 0.05, zeros + 0.9, h, h)
    if isinstance(dependence, float):
        state = DccState(variances, correlations(width), dependence)
    else:
        laws = tuple(margin(xi if i % 3 < 2 else xi / 2) for i in range(width))
        state = CopulaState(variances, Margins(laws), dependence, count)
    columns = np.arange(width)
    factors = Factors(tuple(f"S{i:03}" for i in columns), zeros == 0, columns, columns)
    return JointFit(factors, 0 * columns, Arma(zeros, zeros, zeros, zeros), state, ())


def portfolios(width):
    """Long, short, hedged, and one instrument alone."""
    signs = (np.ones(width), -np.ones(width), (-1.0) ** np.arange(width), np.eye(width)[0])
    return [Exposures.linear(sign, np.ones(width, dtype=bool)) for sign in signs]


def figures(fit, seed, horizon=1):
    """Portfolio × level × (VaR, ES, and their stated errors)."""
    with patch.object(draws, "SEED", seed):
        forecast = fit.forecast(horizon=horizon)
        found = [forecast.risk(p, LEVELS, detail=True) for p in portfolios(len(fit.closed))]
    return np.array([[(r.var, r.es, r.var_error, r.es_error) for r in row] for row in found])


def errors(width, dependence, horizon, seeds=16):
    """Relative errors by portfolio, level and measure."""
    fit = known_fit(width, dependence)
    runs = np.array([figures(fit, seed, horizon)[..., :2] for seed in range(seeds)])
    if not isinstance(dependence, EllipticalCopula) or horizon > 1 or width > 20:
        return runs.std(axis=0, ddof=1) / runs.mean(axis=0)
    truth = figures(known_fit(width, dependence, count=2**20), 99)[..., :2]
    return np.sqrt(((runs / truth - 1) ** 2).mean(axis=0))


def cases():
    """Name, and the widths and dependences that it covers."""
    narrow = (1, 2, 5, 20)

    def elliptical(widths, nus):
        return [(n, EllipticalCopula(correlations(n), nu)) for n in widths for nu in nus]

    yield "t copula, ν = 3, 5, 10", elliptical(narrow[1:], (3.0, 5.0, 10.0)), 1
    yield "Gaussian copula", elliptical(narrow, (math.inf,)), 1
    for copula in (Clayton(1.5), Gumbel(1.7), Frank(4.5)):
        yield copula.family, [(n, copula) for n in narrow[1:]], 1
    yield "sjc", [(2, JoeClayton(0.5, 0.3))], 1
    yield "multivariate normal, t", [(n, nu) for n in narrow for nu in (3.0, math.inf)], 1
    yield "t copula, 500 instruments", elliptical((500,), (5.0,)), 1
    yield "t copula, 10 days", elliptical((2, 20), (5.0,)), 10


def main():
    print("The worst case's error, in percent")
    print(f"{'':28}  99% VaR   99% ES  99.9% VaR  99.9% ES")
    for name, covered, horizon in cases():
        worst = np.max([errors(*case, horizon) for case in covered], axis=(0, 1))
        print(f"{name:28}" + "".join(f"{100 * error:9.2f}" for error in worst.ravel()), flush=True)


if __name__ == "__main__":
    main()
