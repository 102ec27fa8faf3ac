"""The real markets of docs/accuracy.md, read as a user's files would be."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.core.returns import Returns
from monitor.files.history.daily_bars import ordinals
from monitor.files.history.prices import read_prices
from tests.support import MARKET_DATA


class Market(NamedTuple):
    """With no `columns`, all of the file's."""

    file: str
    columns: str = ""
    horizon: int = 1
    since: str = "1900"

    def returns(self, end="2200"):
        """Between the days on which every column has a price."""
        table = read_prices([MARKET_DATA / self.file], bars=not self.file.startswith("daily"))
        chosen = table.select(self.columns.split() or sorted(table.symbols))
        rows = ~np.isnan(chosen.closes).any(axis=1)
        rows &= (chosen.days >= np.datetime64(self.since)) & (chosen.days <= np.datetime64(end))
        chosen = replace(chosen, days=chosen.days[rows], closes=chosen.closes[rows])
        logs = np.ones(len(chosen.symbols), bool)
        returns = Returns.from_closes(chosen.symbols, chosen.closes, logs)
        if table.bars is None:
            return returns
        return table.bars.beside(returns, ordinals(chosen.days[1:]), chosen.closes[1:])


def _daily(file, columns=""):
    return Market(f"daily/{file}.csv", columns)


CLOSES = {
    "major FX": _daily("fx_ecb", "USD JPY GBP CHF SEK AUD"),
    "emerging FX": _daily("fx_ecb", "TRY ZAR PLN HUF"),
    "commodities": _daily("gold_oil", "GOLD WTI"),
    "UK stocks": _daily("ftse100_64", "AAL.L ABF.L AV.L AZN.L BARC.L BDEV.L"),
    "indices": _daily("world_indices", "SP500 FTSE DAX NIKKEI"),
    "crypto": _daily("crypto", "BTCUSDT BNBUSDT ADAUSDT DOGEUSDT"),
}
UNSEEN = {
    "other UK stocks": _daily("ftse100_64", "BP.L BT-A.L DGE.L GSK.L HSBA.L"),
    "other indices": _daily("world_indices", "NASDAQ CAC SMI HSI"),
    "other crypto": _daily("crypto", "SOLUSDT AVAXUSDT DOTUSDT"),
    "Brent": _daily("oil", "BRENT"),
    "rial": _daily("usd_irr", "USDIRR"),
}
RANGES = {
    "US stocks": Market("ohlc/us_stocks.csv.gz"),
    "sectors": Market("ohlc/sector_etfs.csv.gz"),
    "multi-asset": Market("ohlc/multi_asset_etfs.csv.gz"),
    "FX and gold": Market("ohlc/fx_gold.csv.gz"),
    "futures": Market("ohlc/futures.csv.gz", "DXY GOLD NATGAS SILVER WTI"),
    "coins": Market("ohlc/crypto.csv.gz"),
}
REALIZED = {
    "western indices": Market("realized/indices.csv.gz", "FCHI FTSE GDAXI IXIC RUT SPX"),
    "world indices": Market("realized/indices.csv.gz", "AEX BVSP HSI IBEX N225 NSEI"),
}
TEN_DAYS = {
    name: (RANGES | REALIZED)[name]._replace(horizon=10) for name in ("futures", "western indices")
}
WIDE = {"64 UK stocks": _daily("ftse100_64")._replace(since="2011")}
STUDY = _daily("gold_oil", "GOLD BRENT")._replace(since="2007-01-02")
