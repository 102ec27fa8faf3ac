"""What a portfolio's forecast asks of a model of one series."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.returns import Floats
from models.joint.normals import plain_draws
from models.portfolio.history import Coverage, History
from models.portfolio.series import Series


class Variations(NamedTuple):
    """A holding's two variations are `whole` ± a multiple of its part in that.

    `whole` is what the method has observed on the `days`: the window, any days since, and today if
    it has only partly `elapsed`. The multiple gives the change a norm of `reach`, over all three.
    """

    whole: Sequence[Floats]
    days: Sequence[History]
    exposures: Exposures
    coverage: Coverage
    reach: float
    elapsed: float


class Estimator:
    """A way to forecast one series from its past. Subclasses are frozen dataclasses of options."""

    name: ClassVar[str]
    rolls: ClassVar[bool] = False
    """Whether the window moves on at every close, rather than at refits."""
    recursive: ClassVar[bool] = True
    """Whether a series has a state for today's P&L to move. If not, the window takes it in."""
    tail_only: ClassVar[bool] = False
    quick: ClassVar[bool] = False
    """Whether a fit costs too little to be kept in case today's prices stay as they are."""

    @property
    def smooth(self) -> bool:
        """Whether VaR is a smooth function of the series, rather than resting on a few days."""
        return False

    @property
    def min_returns(self) -> int:
        return 100

    def observed(
        self, days: History, exposures: Exposures, coverage: Coverage, parts: bool
    ) -> Floats:
        """The series to model: the P&L, or several columns of which that is the first.

        With `parts`, a last axis has each holding's share of it.
        """
        return days.pnl(exposures, coverage, parts)

    def estimate(self, values: Floats) -> Series:
        """Fit a series that has no gaps and is not constant, or raise ModelError."""
        raise NotImplementedError

    def nudged(self, fitted: Series, values: Floats) -> Series:
        """The fit to a series close to that of `fitted`."""
        return self.estimate(values)

    def varied(self, fitted: Series, variations: Variations, shares: Floats) -> Floats | None:
        """Central differences of VaR and ES (share × 2 × holding), around the series of `fitted`.

        A method may offer this if it is quicker than `nudged` for each. NaN leaves one to that.
        """
        return None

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
        mean, covariance = self.moments(days)
        return horizon * mean + plain_draws(horizon * covariance)
