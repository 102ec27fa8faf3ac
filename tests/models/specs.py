"""Specs that between them use every name and every value of every option."""

from models.catalogue import ALL

VARIANTS = (
    "ewma:decay=0.97",
    "garch:vol=auto,dist=t,mean=arma",
    "garch:mean=ar,tails=gpd",
    "garch:mean=zero,vol=egarch",
    "ccc:dist=t,mean=var,lags=bic,exog=A",
    "ccc:vol=auto,mean=ar",
    "dcc:corrected=true,asymmetric=true,vol=egarch",
    "dcc:integrated=true,mean=arma",
    "vech:asymmetric=true,dist=t",
    "vech:form=full,mean=zero",
    "bekk:form=scalar,asymmetric=true,mean=var,lags=2",
    "bekk:form=full,dist=t,mean=ar",
    "ogarch:components=1,asymmetric=true,dist=t",
    "copula:family=gaussian,dynamics=adcc,tails=empirical,draws=2048",
    "copula:family=clayton,dist=skewt,tails=dist,draws=4096",
    "copula:family=gumbel,vol=garch,draws=4096",
    "copula:family=frank,dist=normal,draws=4096",
    "copula:family=sjc,draws=4096",
    "copula:family=auto,mean=var,lags=hq,draws=2048",
)
EVERY = ALL + VARIANTS
# These share all their code of ours with plain `arch`, and are checked against the library itself.
ARCH_VARIANTS = (
    *("arch:vol=garch,o=0,dist=normal", "arch:vol=tarch,dist=ged", "arch:vol=egarch,dist=skewt"),
    *("arch:vol=arch,p=5", "arch:vol=ngarch", "arch:vol=figarch", "arch:vol=fiaparch"),
    *("arch:vol=harch", "arch:vol=midas", "arch:vol=ewma", "arch:vol=riskmetrics2006"),
)


def width_for(spec):
    return 2 if "sjc" in spec or "form=full" in spec else 3
