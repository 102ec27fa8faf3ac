"""What columns are called, by vendors and in several languages."""

import re
import unicodedata
from collections.abc import Iterable

from monitor.files.values.numbers import Cell


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Each list is of keys, as `key` makes them, in order of preference.
DATE = _words(
    "date tradedate tradingdate businessdate cobdate asofdate asof pricedate observationdate "
    "valuationdate dates dtyyyymmdd datum fecha data tarih 日期 交易日期 日付 날짜 일자 "
    "дата تاريخ تاریخ time timestamp "
    "datetime dateandtime ts tsevent eventtime tradetime transacttime opentime gmttime utctime "
    "localtime timeutc unixtime epoch zeit uhrzeit heure hora day dt timeperiod period"
)
# Names that no instrument has, so that a column of plain numbers under one holds dates.
ONLY_DATES = DATE[:12] + _words(
    "dlycaldt caldt datadate gregoriandate gdate تاریخمیلادی jdate jalali jalalidate datejalali "
    "persiandate shamsi shamsidate dateshamsi تاریخشمسی"
)
DATE += ONLY_DATES[12:]
CLOCK = _words("time timeofday timeutc localtime zeit uhrzeit heure hora")
SYMBOL = _words(
    "symbol ticker instrument sym tickersymbol instrumentid security securityid ric asset "
    "underlying contract pair currencypair productid sourcekey isin 代码 股票代码 тикер"
)
ADJUSTED = _words("adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice")
CLOSE = ADJUSTED + _words(
    "close closelast closeprice closingprice closing pxlast settle settlement settlementprice "
    "settleprice pxsettle price lastprice tradeprice midprice obsvalue schlusskurs schluss "
    "zuletzt kurs cloture dernier cours prix cierre ultimo precio fechamento preco chiusura "
    "prezzo slotkoers zamkniecie kapanis 收盘 收盘价 終値 종가 цена закрытие قیمتپایانی پایانی"
)
# These are tickers too, so they count only in a table that has no other instruments.
MAYBE_CLOSE = _words("last mid nav px value rate level c")
BID = _words("bid bidprice bidpx bestbid pxbid")
ASK = _words("ask askprice askpx bestask pxask offer")
OPEN = _words("open openprice pxopen first erster eroffnung ouverture apertura 开盘 始値 o")
HIGH = _words("high highprice pxhigh hoch maximo 最高 高値 h")
LOW = _words("low lowprice pxlow tief minimo 最低 安値 l")
RANGE = OPEN + HIGH + LOW
REALIZED = _words("rv rv5 realizedvariance realisedvariance")
NOT_PRICES = _words(
    "volume volumen pxvolume adjvolume turnover size bidsize asksize quantity openint "
    "openinterest change pctchange changepct dividends stocksplits year month weekday row "
    "unnamed0 indexlevel0"
)
SPLIT = _words("stocksplits stocksplit splitcoefficient splitfactor splitratio splits split")
DIVIDEND = _words("dividends dividend dividendamount divcash exdividend cashdividend divamt")
ROW_NUMBERS = ("", *_words("index id no n obs row unnamed0"))
FIELDS = CLOSE + MAYBE_CLOSE + BID + ASK + RANGE + REALIZED + NOT_PRICES + SPLIT + DIVIDEND
FIELDS += _words("vol v")

_UNIT = re.compile(r"(?<=\S)\s*(\([^()]{0,40}\)|\[[^\[\]]{0,40}\])\s*$")
_GUARD = re.compile(r"(^|[;\t\r\n])'(?=[\s\"]*[=+\-@＝＋－＠])")


def unguarded(text: str) -> str:
    """Text as it was before `write_csv` kept it from being a formula."""
    return _GUARD.sub(r"\1", text)


def label(cell: Cell) -> str:
    """A name as it was written, without stray spaces and invisible marks."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    text = unicodedata.normalize("NFC", unguarded(cell))
    return " ".join(re.sub("[\ufeff\u200b\u200e\u200f]", "", text).split())


def key(cell: Cell) -> str:
    """A name without case, accents, punctuation or a unit in brackets: "Adj. Close ($)"."""
    text = unicodedata.normalize("NFKD", _UNIT.sub("", label(cell)[:200]).casefold())
    return unicodedata.normalize("NFC", "".join(filter(str.isalnum, text)))


def find(keys: list[str], wanted: Iterable[str]) -> int | None:
    """The position of the first of the `wanted` names that is among the keys."""
    return next((keys.index(name) for name in wanted if name in keys), None)
