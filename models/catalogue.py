"""Every model by name, and the parser of specs: `NAME` or `NAME:key=value,key=value`.

A model's code is imported when the model is first used, so parsing a spec is cheap.
"""

from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from models.core.errors import ModelError
from models.core.options import Option, Value, choice, quoted
from models.installed import installed, installed_class, options_of
from tailwatch_text.spelling import nearest

if TYPE_CHECKING:
    from models.contract import Fitted
    from models.core.returns import Returns


@dataclass(frozen=True)
class Entry:
    """A row of the catalogue. `source` is the class, which takes the options as keywords.

    With `reads_bars`, it uses each day's open, high, low and realized variance where there are any.
    """

    name: str
    source: str
    summary: str
    options: tuple[Option, ...] = ()
    reads_bars: bool = False


_RECURSION = "variance recursion; auto takes the lowest AIC for each series"
_VOL = choice("vol", "garch|gjr|egarch|auto", _RECURSION)
_MEAN = choice("mean", "constant|zero|ar|arma", "mean of each series: AR(1) and ARMA(1,1)")
_DIST = choice("dist", "normal|t", "law of the innovations")
_ASYMMETRIC = choice("asymmetric", "false|true", "a further term for falls")
_FORM = choice("form", "diagonal|scalar|full", "shape of the coefficient matrices")
_TAILS = "the innovations' tails: the fitted law's, the residuals' own, or generalized Pareto"
_LAGS = dict.fromkeys(("aparch", "garch", "tarch", "egarch", "fiaparch"), "poq")
_LAGS |= {"arch": "p", "figarch": "pq", "midas": "o"}
_JOINT_MEAN = (
    choice("mean", "constant|zero|ar|arma|var", "mean of each series, or a vector autoregression"),
    Option(
        "lags", "aic", "with mean=var: the order, or its criterion", ("aic", "bic", "hq"), 1, 10
    ),
    Option("exog", "", "with mean=var: series that no other one drives, joined by +"),
)

CATALOGUE: dict[str, Entry] = {
    entry.name: entry
    for entry in (
        Entry(
            "default",
            "models.default.model:Default",
            "recommended: the mean of a DCC t copula on GJR-t margins with GPD tails, "
            "and of the portfolio's filtered history",
        ),
        Entry(
            "normal",
            "models.portfolio.normal:VarianceCovariance",
            "variance-covariance: the window's mean and variance, with a normal quantile",
        ),
        Entry(
            "historical",
            "models.portfolio.historical:Historical",
            "historical simulation: the quantile of the window's P&L",
        ),
        Entry(
            "ewma",
            "models.portfolio.ewma:Ewma",
            "RiskMetrics: an exponentially weighted variance, with a normal quantile",
            (Option("decay", "0.94", "weight of yesterday's variance", (), 0.5, 0.9999),),
        ),
        Entry(
            "pot",
            "models.portfolio.pot:PeaksOverThreshold",
            "peaks over threshold: a generalized Pareto law for the largest losses",
            (Option("tail", "0.1", "share of the days beyond the threshold", (), 0.005, 0.5),),
        ),
        Entry(
            "gev",
            "models.portfolio.gev:BlockMaxima",
            "block maxima: an extreme-value law for the worst loss of each block of days",
            (Option("block", "21", "days in a block", (), 1, 260),),
        ),
        Entry(
            "garch",
            "models.portfolio.garch:Garch",
            "GARCH on the portfolio's P&L",
            (
                _VOL,
                choice("dist", "normal|t|skewt", "law of the innovations"),
                _MEAN,
                choice("tails", "dist|empirical|gpd", _TAILS),
            ),
        ),
        Entry(
            "caviar",
            "models.portfolio.caviar:Caviar",
            "CAViaR: an autoregression of the quantile itself, with asymmetric slopes",
        ),
        Entry(
            "arch",
            "models.portfolio.arch_library:ArchLibrary",
            "a volatility model of the arch library, on the portfolio's P&L",
            (
                choice(
                    "vol",
                    "aparch|garch|tarch|egarch|arch|ngarch|figarch|fiaparch|harch|midas|ewma"
                    "|riskmetrics2006",
                    "the volatility process",
                ),
                Option("p", "1", "lags of the shocks", (), 0, 22),
                Option("o", "1", "lags of the asymmetric term", (), 0, 22),
                Option("q", "1", "lags of the variance", (), 0, 22),
                choice("dist", "t|normal|skewt|ged", "law of the innovations"),
            ),
        ),
        Entry(
            "ccc",
            "models.covariance.dcc:Ccc",
            "GARCH margins with constant correlations",
            (_VOL, _DIST, *_JOINT_MEAN),
        ),
        Entry(
            "dcc",
            "models.covariance.dcc:Dcc",
            "GARCH margins with dynamic conditional correlations",
            (
                _VOL,
                _DIST,
                *_JOINT_MEAN,
                _ASYMMETRIC,
                choice("corrected", "false|true", "Aielli's consistent recursion"),
                choice("integrated", "false|true", "correlations with no pull to their mean"),
                choice("estimator", "full|composite", "composite sums over pairs, for wide books"),
            ),
        ),
        Entry(
            "vech",
            "models.covariance.vech:Vech",
            "VECH: a GARCH recursion for each variance and covariance",
            (_FORM, _ASYMMETRIC, _DIST, *_JOINT_MEAN),
        ),
        Entry(
            "bekk",
            "models.covariance.bekk:Bekk",
            "BEKK: a matrix GARCH that is positive definite by construction",
            (_FORM, _ASYMMETRIC, _DIST, *_JOINT_MEAN),
        ),
        Entry(
            "ogarch",
            "models.covariance.ogarch:Ogarch",
            "orthogonal GARCH on the leading principal components",
            (
                Option(
                    "components",
                    "auto",
                    "how many; auto explains 90% of the variance",
                    ("auto",),
                    1,
                    1000,
                ),
                _ASYMMETRIC,
                _DIST,
                *_JOINT_MEAN,
            ),
        ),
        Entry(
            "copula",
            "models.copulas.model:CopulaGarch",
            "GARCH-EVT-copula: filtered margins with fitted tails, joined by a copula",
            (
                choice(
                    "family",
                    "t|gaussian|clayton|gumbel|frank|sjc|auto",
                    "the copula; auto takes the lowest AIC",
                ),
                choice("dynamics", "static|dcc|adcc", "of a Gaussian or t copula's correlations"),
                choice("vol", "gjr|garch|egarch|auto", _RECURSION),
                choice("dist", "t|normal|skewt", "law of the margins' innovations"),
                *_JOINT_MEAN,
                choice("tails", "gpd|dist|empirical", _TAILS),
                Option(
                    "draws",
                    "auto",
                    "scenarios, rounded up to a power of two",
                    ("auto",),
                    1000,
                    1048576,
                ),
            ),
        ),
        Entry(
            "intraday",
            "models.intraday.model:Intraday",
            "the default's two halves, driven by each day's range or realized variance",
            reads_bars=True,
        ),
        Entry(
            "realized",
            "models.intraday.model:RealizedGarch",
            "Realized GARCH margins with GPD tails, joined by a DCC t copula; it needs bars",
            reads_bars=True,
        ),
    )
}

ALL: tuple[str, ...] = (
    "default",
    "normal",
    "historical",
    "ewma",
    "pot",
    "gev",
    "caviar",
    "garch",
    "garch:vol=gjr,dist=t",
    "garch:vol=egarch,dist=skewt",
    "garch:vol=gjr,tails=empirical",
    "garch:vol=gjr,dist=t,tails=gpd",
    "arch",
    "ccc",
    "dcc",
    "dcc:vol=gjr,dist=t,asymmetric=true,estimator=composite",
    "vech:form=scalar",
    "bekk",
    "ogarch",
    "copula",
    "copula:dynamics=dcc",
    "intraday",
)
"""Every name that can run on closes alone, with the variants that are most often compared."""

MGARCH28: tuple[str, ...] = tuple(
    f"{stem}dist={dist}{asymmetry}"
    for stem, asymmetric in (
        ("vech:form=scalar,", ",asymmetric=true"),
        ("bekk:form=scalar,", ",asymmetric=true"),
        ("bekk:form=diagonal,", ",asymmetric=true"),
        ("ccc:", ",vol=gjr"),
        ("dcc:", ",vol=gjr,asymmetric=true"),
        ("dcc:estimator=composite,", ",vol=gjr,asymmetric=true"),
        ("ogarch:", ",asymmetric=true"),
    )
    for asymmetry in ("", asymmetric)
    for dist in ("normal", "t")
)
"""Seven multivariate models, each symmetric and asymmetric, with normal and t innovations."""


@dataclass(frozen=True)
class Spec:
    """A name with every option filled in. Two specs are equal if they mean the same model.

    `given` is a model that was passed as an object, and has no spec to be built from.
    """

    name: str
    options: tuple[tuple[str, Value], ...]
    given: Any = None

    @cached_property
    def model(self) -> Any:
        """The instance of the catalogue's class."""
        return self.given or resolve_name(entry_of(self.name).source)(**dict(self.options))

    @property
    def reads_bars(self) -> bool:
        return not self.given and reads_bars(self.name)

    @property
    def min_returns(self) -> int:
        return self.model.min_returns

    def fit(self, returns: "Returns") -> "Fitted":
        from models.screening import screen

        screen(returns, self.name, self.min_returns)
        return self.model.fit(returns)


def reads_bars(spec: str) -> bool:
    entry = CATALOGUE.get(spec.partition(":")[0].strip().lower())
    return entry is not None and entry.reads_bars


def entry_of(name: str) -> Entry:
    """A model of ours, or else an installed one."""
    if name in CATALOGUE:
        return CATALOGUE[name]
    if name not in installed():
        names = [*CATALOGUE, *installed()]
        hint = nearest(name, names) or f"; the models are {', '.join(names)}"
        raise ModelError(f"unknown model {quoted(name)}{hint}")
    model = installed_class(name)
    summary = (model.__doc__ or "").strip().partition("\n")[0]
    return Entry(name, f"{model.__module__}:{model.__qualname__}", summary, options_of(model))


def given_spec(given: Any) -> tuple[str, Spec]:
    """A model's class or instance as a spec, and its name in results."""
    if not hasattr(given, "fit") or not hasattr(given, "min_returns"):
        raise ModelError(f"{given!r} is neither a spec nor a tailwatch.PortfolioModel")
    try:
        model = given() if isinstance(given, type) else given
        hash(model)
    except TypeError as error:
        raise ModelError(f"pass an instance of a frozen dataclass as a model: {error}") from None
    name = getattr(model, "name", type(model).__name__)
    settings = ",".join(f"{key}={value}" for key, value in vars(model).items())
    return name if isinstance(given, type) or not settings else f"{name}:{settings}", Spec(
        name, (), model
    )


def parse_spec(text: str) -> Spec:
    """The model that a spec names, or a ModelError that says what is wrong with the spec."""
    name, _, rest = text.partition(":")
    name = name.strip().lower()
    known = {option.name: option for option in entry_of(name).options}
    given: dict[str, Value] = {}
    for item in rest.split(",") if rest.strip() else []:
        key, _, value = (part.strip() for part in item.partition("="))
        key = key.lower()
        if key not in known:
            hint = nearest(key, known) or f"; it takes {', '.join(known) or 'none'}"
            raise ModelError(f"{name} has no option {quoted(key)}{hint}")
        if key in given:
            raise ModelError(f"{name}: {key} is given twice")
        if not value:
            raise ModelError(f"{name}: {key} needs a value, as in {key}={known[key].allowed}")
        given[key] = known[key].read(value)
    options = {key: option.read(option.default) for key, option in known.items()} | given
    if name in CATALOGUE and (conflict := _conflict(options, set(given))):
        raise ModelError(f"{name}: {conflict}")
    return Spec(name, tuple(options.items()))


def _conflict(options: dict[str, Value], given: set[str]) -> str | None:
    """Why these options can't go together, if they can't."""
    if given & {"lags", "exog"} and options["mean"] != "var":
        return "lags and exog need mean=var"
    if options.get("form") == "full" and options["asymmetric"]:
        return "the full form has no asymmetric term; use form=diagonal"
    if options.get("integrated") and options["asymmetric"]:
        return "integrated correlations have no mean for the asymmetric term to be measured from"
    lags = _LAGS.get(str(options["vol"]), "") if "q" in options else "poq"
    if idle := sorted(given & set("poq") - set(lags)):
        return f"vol={options['vol']} has no {idle[0]}"
    dynamic = options.get("dynamics", "static") != "static"
    if dynamic and options["family"] not in ("t", "gaussian", "auto"):
        return "only the t and gaussian families have dynamics"
    return None
