"""The shape of a model of one series. Each portfolio-level model fills it in."""

from models.contract import Fitted
from models.core.returns import Returns
from models.portfolio.estimator import Estimator
from models.portfolio.fitted import PortfolioFit
from models.portfolio.series import Series

__all__ = ["Method", "Series"]


class Method(Estimator):
    """Give it a `name`, and an `estimate` that returns a `Series`."""

    def fit(self, returns: Returns) -> Fitted:
        return PortfolioFit.on(self, returns)
