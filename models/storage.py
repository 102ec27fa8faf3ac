"""A fit as bytes, and back.

The bytes are a signature, the format's version, a CRC-32 and a MessagePack body. A fit is a
tree of frozen dataclasses, each stored as its tag and its fields by name. Only the classes in
`_CLASSES` are ever built, and the dataclasses in an installed model's own module.
Tags and field names are the format: a class may move or be renamed, and may gain a field that has
a default, but a tag or a field never changes its meaning.
"""

import dataclasses
import struct
import sys
import zlib
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

import msgspec
import numpy as np

from models.contract import Fitted
from models.core.errors import ModelError
from models.installed import installed, installed_class

VERSION = 1

_SIGNATURE = b"TWFIT"
_HEADER = struct.Struct("<5sHI")
_ARRAYS = {"f": "<f8", "i": "<i8", "b": "|b1"}
_ROOTS = ("portfolio", "joint", "default", "measured")
_CLASSES = {
    "portfolio": "models.portfolio.fitted:PortfolioFit",
    "history": "models.portfolio.history:History",
    "normal": "models.portfolio.normal:VarianceCovariance",
    "historical": "models.portfolio.historical:Historical",
    "ewma": "models.portfolio.ewma:Ewma",
    "pot": "models.portfolio.pot:PeaksOverThreshold",
    "gev": "models.portfolio.gev:BlockMaxima",
    "garch": "models.portfolio.garch:Garch",
    "caviar": "models.portfolio.caviar:Caviar",
    "arch": "models.portfolio.arch_library:ArchLibrary",
    "default": "models.default.model:DefaultFit",
    "default.history": "models.default.filtered:FilteredHistory",
    "measured": "models.intraday.model:MeasuredFit",
    "measured.scales": "models.intraday.measures:Scales",
    "intraday.history": "models.intraday.history:MeasuredHistory",
    "intraday.variances": "models.intraday.margins:IntradayVariances",
    "intraday.volatility": "models.intraday.volatility:Volatility",
    "realized.variances": "models.intraday.realized_garch:RealizedVariances",
    "joint": "models.joint.fitted:JointFit",
    "factors": "models.joint.factors:Factors",
    "arma": "models.volatility.means:Arma",
    "var": "models.volatility.autoregression:Autoregression",
    "variances": "models.volatility.variances:Variances",
    "law.normal": "models.volatility.laws:Normal",
    "law.t": "models.volatility.laws:StudentT",
    "law.skewt": "models.volatility.laws:SkewT",
    "law.empirical": "models.tails.empirical:Empirical",
    "law.spliced": "models.tails.semiparametric:SemiParametric",
    "gpd": "models.tails.gpd:GpdTail",
    "correlation": "models.covariance.correlation:Correlation",
    "correlation.rule": "models.covariance.correlation:Rule",
    "dcc": "models.covariance.dcc:DccState",
    "matrix": "models.covariance.matrix:MatrixState",
    "matrix.rule": "models.covariance.matrix:MatrixRule",
    "ogarch": "models.covariance.ogarch:OgarchState",
    "copula": "models.copulas.model:CopulaState",
    "copula.margins": "models.copulas.margins:Margins",
    "copula.elliptical": "models.copulas.elliptical:EllipticalCopula",
    "copula.clayton": "models.copulas.clayton:Clayton",
    "copula.gumbel": "models.copulas.gumbel:Gumbel",
    "copula.frank": "models.copulas.frank:Frank",
    "copula.sjc": "models.copulas.sjc:JoeClayton",
}
_TAGS = {source: tag for tag, source in _CLASSES.items()}


def dump(fitted: Fitted) -> bytes:
    """The fit's bytes. Draws and tables are left out: they follow from the parameters."""
    body = msgspec.msgpack.encode(_flatten(fitted))
    return _HEADER.pack(_SIGNATURE, VERSION, zlib.crc32(body)) + body


def load(data: bytes) -> Fitted:
    """The fit that `dump` stored, in this release or an earlier one."""
    if len(data) < _HEADER.size or data[: len(_SIGNATURE)] != _SIGNATURE:
        raise ModelError("this is not a stored fit")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > VERSION:
        raise ModelError(
            f"the fit was stored in format {version} by a newer release; this one reads {VERSION}"
        )
    body = memoryview(data)[_HEADER.size :]
    if version < 1 or zlib.crc32(body) != checksum:
        raise ModelError("the stored fit is corrupt: its checksum does not match")
    try:
        tree = msgspec.msgpack.decode(body)
        if tree["@"] not in _ROOTS and ":" not in tree["@"]:
            raise KeyError(tree["@"])
        return _build(tree)
    except (msgspec.DecodeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise ModelError(
            f"the stored fit is corrupt, or comes from a newer release: {error!r}"
        ) from error


def _flatten(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = value.dtype.kind
        half = value.ndim == 2 and len(value) > 2 and np.array_equal(value, value.T)
        data = (value[np.tril_indices(len(value))] if half else value).astype(_ARRAYS[kind])
        return {"#": kind, "shape": value.shape, "half": half, "data": data.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple):
        return [_flatten(item) for item in value]
    if dataclasses.is_dataclass(value):
        tag = _tag_of(type(value))
        fields = dataclasses.fields(value)
        return {"@": tag} | {field.name: _flatten(getattr(value, field.name)) for field in fields}
    return value


def _build(node: Any) -> Any:
    if isinstance(node, list):
        return tuple(_build(item) for item in node)
    if not isinstance(node, dict):
        return node
    if "#" in node:
        return _array(node)
    fields = {name: _build(item) for name, item in node.items() if name != "@"}
    return _class_of(node["@"])(**fields)


def _tag_of(kind: type) -> str:
    """One of ours, or an installed model's name, a colon, and the name of a class beside it."""
    if tag := _TAGS.get(f"{kind.__module__}:{kind.__name__}"):
        return tag
    for name in installed():
        with suppress(ModelError):
            if installed_class(name).__module__ == kind.__module__:
                return f"{name}:{kind.__name__}"
    raise ModelError(f"{kind.__name__} can't be stored: it is not in an installed model's module")


def _class_of(tag: str) -> Any:
    name, colon, member = tag.partition(":")
    if not colon:
        return resolve_name(_CLASSES[tag])
    module = installed_class(name).__module__
    kind = vars(sys.modules[module])[member]
    if not dataclasses.is_dataclass(kind) or kind.__module__ != module:
        raise KeyError(tag)
    return kind


def _array(node: dict[str, Any]) -> np.ndarray:
    """A symmetric matrix is stored as its lower half."""
    data, shape = np.frombuffer(node["data"], _ARRAYS[node["#"]]), node["shape"]
    if not node["half"]:
        return data.reshape(shape).copy()
    if shape[0] * (shape[0] + 1) != 2 * len(data):
        raise ValueError("a matrix of the wrong size")
    matrix, (rows, columns) = np.empty((shape[0], shape[0]), data.dtype), np.tril_indices(shape[0])
    matrix[rows, columns] = matrix[columns, rows] = data
    return matrix
