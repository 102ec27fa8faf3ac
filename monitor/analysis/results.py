"""What the use cases' results share. pandas is loaded only when a table is asked for."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monitor.files.formats.writing import written

if TYPE_CHECKING:
    from pandas import DataFrame


class Result:
    """It draws itself in a notebook, and prints as text, with its warnings beside its figures."""

    warnings: tuple[str, ...]

    def _shown(self) -> "tuple[list[str], dict[str, DataFrame]]":
        """Its sentences, and its tables by title."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        from monitor.report.notebook import notebook_html

        return notebook_html(*self._shown(), self.warnings)

    def __repr__(self) -> str:
        from monitor.report.notebook import notebook_text

        return notebook_text(*self._shown(), self.warnings)


def data_frame(rows: Iterable[Any], columns: list[str], figures: Iterable[str] = ()) -> "DataFrame":
    """A table in which a figure that isn't known is NaN."""
    from pandas import DataFrame

    return DataFrame(list(rows), columns=columns).astype(dict.fromkeys(figures, float))


def write_page(path: str | os.PathLike[str], page: str) -> None:
    with written(Path(path)) as stream:
        stream.write(page)
