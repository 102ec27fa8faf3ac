"""The shape of a model of one series. Each portfolio-level model fills it in."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from models.draws import path_shares
from models.errors import ModelError
from models.exposures import Exposures
from models.portfolio.history import History
from models.returns import Floats, Returns
from models.volatility.laws import Law

if TYPE_CHECKING:
    from models.contract import Fitted


class Series:
    """A model fitted to one series, as it stands after some day. By default days are alike."""

    def law(self) -> Law:
        """The next day's law."""
        raise NotImplementedError

    def params(self) -> dict[str, float]:
        return {}

    def after(self, values: Floats) -> "Series":
        """Filtered through further days, with the same parameters."""
        return self

    def during(self, value: Any, elapsed: float) -> "Series":
        """After a provisional step: `value` has been made in the share `elapsed` of today."""
        return self

    def totals(self, horizon: int) -> Floats:
        """The sum over `horizon` days, on each of many simulated paths."""
        law = self.law()
        return np.sum([law.ppf(shares) for shares in path_shares(horizon)], axis=0)


class Method:
    """A way to forecast one series from its past. Subclasses are frozen dataclasses of options."""

    name: ClassVar[str]
    rolls: ClassVar[bool] = False
    """Whether the window moves on at every close, rather than at refits."""
    recursive: ClassVar[bool] = True
    """Whether a series has a state for today's P&L to move. If not, the window takes it in."""
    tail_only: ClassVar[bool] = False

    @property
    def smooth(self) -> bool:
        """Whether VaR is a smooth function of the series, rather than resting on a few days."""
        return False

    @property
    def min_returns(self) -> int:
        return 100

    def observed(self, days: History, exposures: Exposures, stakes: Floats, parts: bool) -> Floats:
        """The series to model: the P&L, or several columns of which that is the first.

        With `parts`, a last axis has each holding's share of it.
        """
        return days.pnl(exposures, stakes, parts)

    def estimate(self, values: Floats) -> Series:
        """Fit a series that has no gaps and is not constant, or raise ModelError."""
        raise NotImplementedError

    def nudged(self, fitted: Series, values: Floats) -> Series:
        """The fit to a series close to that of `fitted`."""
        return self.estimate(values)

    def moments(self, days: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of factors with these returns, if the method implies them."""
        raise self.no_joint_law()

    def no_joint_law(self) -> ModelError:
        return ModelError(
            f"{self.name} models one portfolio's P&L and has no joint law of the instruments; "
            "use a model that has, such as default, dcc or historical"
        )

    def scenarios(self, days: Floats, horizon: int) -> Floats:
        """Equally likely returns of the factors over the horizon: normal, with their moments."""
        from models.joint.normals import plain_draws

        mean, covariance = self.moments(days)
        return horizon * mean + plain_draws(horizon * covariance)

    def fit(self, returns: Returns) -> "Fitted":
        from models.portfolio.fitted import PortfolioFit

        return PortfolioFit.on(self, returns)
