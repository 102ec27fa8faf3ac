"""What a statistical test returns."""

from dataclasses import dataclass

from scipy.special import chdtrc


@dataclass(frozen=True)
class Outcome:
    """A test's statistic and p-value, or the reason why there are none.

    `p_value` comes from the law that papers print. `simulated_p_value` is free of that
    approximation, and is there only for the tests that have one.
    """

    statistic: float | None = None
    p_value: float | None = None
    simulated_p_value: float | None = None
    exact_p_value: float | None = None
    reason: str | None = None

    @classmethod
    def chi_square(cls, statistic: float, freedom: int) -> "Outcome":
        """A statistic that follows a χ² law with `freedom` degrees under the hypothesis."""
        statistic = max(float(statistic), 0.0)
        return cls(statistic, float(chdtrc(freedom, statistic)))

    def as_json(self) -> dict[str, float | str | None]:
        """The statistic and the p-value always; the other fields where they are set."""
        always = ("statistic", "p_value")
        return {k: v for k, v in vars(self).items() if v is not None or k in always}
