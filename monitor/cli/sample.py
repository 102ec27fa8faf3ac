"""`tailwatch check --sample`: what a desk makes of some messages."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from monitor.cli.output import Format, print_csv, print_json, print_table, print_warnings

if TYPE_CHECKING:
    from monitor.desk.history import DeskSetup

MAX_SHOWN = 1000


def print_sample(setup: "DeskSetup", path: Path, output: Format) -> None:
    from monitor.live.readings import readings

    found = list(islice(readings(setup, path), MAX_SHOWN + 1))
    if len(found) > MAX_SHOWN:
        print_warnings([f"only the first {MAX_SHOWN:,} of {path} are shown"])
        found.pop()
    if all(reading.kind in ("ignored", "rejected") for _, reading in found):
        print_warnings([f"no tick or trade was found in {path}"])
    rows = [(line, kind, _detail(fields)) for line, (kind, fields) in found]
    if output is Format.json:
        print_json({"messages": [{"line": n, "kind": r.kind} | r.fields for n, r in found]})
    elif output is Format.csv:
        print_csv(rows, ("line", "kind", "detail"))
    else:
        cells = ([str(line), kind, detail] for line, kind, detail in rows)
        print_table(cells, ["Line", "Read as", "Detail"], left=(1, 2))


def _detail(fields: dict[str, Any]) -> str:
    if "cause" in fields or fields.keys() == {"reason"}:
        return str(fields["reason"])
    shown = {k: f"{v:.15g}" if isinstance(v, float) else v for k, v in fields.items()}
    return ", ".join(f"{key} {value}" for key, value in shown.items())
