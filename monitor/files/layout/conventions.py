"""Settling a table's decimal mark and date order: from an option, or from its own cells."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from monitor.errors import InputError
from monitor.files.layout.tables import Table
from monitor.files.values.dates import day_and_month, order_shown, parse_stamp
from monitor.files.values.numbers import Cell, decimal_shown, reads_two_ways
from monitor.files.values.options import ReadOptions, settle_with

_ENOUGH_VOTES = 200


def decimal_mark(table: Table, columns: Sequence[int], options: ReadOptions) -> str:
    """The mark that most of the first telling cells show. Cells that disagree are refused later."""
    if options.decimal:
        return options.decimal
    unclear = None
    for batch in table.batches():
        votes: Counter[str] = Counter()
        for column in columns:
            marked = dict.fromkeys(
                cell
                for cell in batch.columns[column]
                if isinstance(cell, str) and not cell.isdigit()
            )
            for cell in marked:
                if mark := decimal_shown(cell):
                    votes[mark] += 1
                    if votes.total() >= _ENOUGH_VOTES:
                        return votes.most_common(1)[0][0]
                elif not unclear and reads_two_ways(cell) and ("," in cell or _continental(table)):
                    unclear = cell, batch.lines[batch.columns[column].index(cell)], column
        if votes:
            return votes.most_common(1)[0][0]
    if unclear is None:
        return "."
    shown = {decimal_shown(c) for row in table.sample for i, c in enumerate(row) if i != table.date}
    if len(marks := [mark for mark in shown if mark]) == 1:
        return marks[0]
    cell, line, column = unclear
    raise InputError(
        f"{table.cell_at(line, column)}: the mark in {cell.strip()!r} could be a decimal or a "
        f"thousands mark, and no other number shows which. {settle_with('decimal', '.', ',')}"
    )


def date_order(table: Table, columns: Sequence[int], options: ReadOptions) -> str | None:
    """The order of dates such as 01/02/2024, or None if the table has none that need one."""
    unclear = None
    for batch in table.batches():
        votes: Counter[str] = Counter()
        for column in columns:
            cells = batch.columns[column]
            if all(isinstance(c, float) or c[:4].isdigit() or not c for c in cells):
                continue
            dates = {cell: fields for cell in cells if (fields := day_and_month(cell))}
            _check_year_is_last(table, list(dict.fromkeys(dates.values())))
            if table.sheet.separator is None:
                _check_not_half_converted(table, cells, list(dates.values()))
            for cell, (first, second, _) in dates.items():
                if order := order_shown(first, second):
                    votes[order] += 1
                elif not unclear and first != second and max(first, second) <= 12:
                    unclear = cell, batch.lines[cells.index(cell)], column
        if votes or options.date_order:
            return options.date_order or votes.most_common(1)[0][0]
        # Dates written another way need no order, and so no pass over the whole file.
        if not unclear and not any(day_and_month(batch.columns[c][-1]) for c in columns):
            break
    if unclear is None:
        return None
    cell, line, column = unclear
    raise InputError(
        f"{table.cell_at(line, column)}: {str(cell).strip()!r} could be day first or month "
        f"first, and no other date shows which. {settle_with('date_order', 'dmy', 'mdy')}"
    )


def _continental(table: Table) -> bool:
    """Whether the table looks to be from a country that groups thousands with points."""
    dates = [] if table.date is None else table.values(table.date)[:1]
    return table.sheet.separator == ";" or any(day_and_month(c) and "." in str(c) for c in dates)


def _check_year_is_last(table: Table, dates: list[tuple[int, int, str]]) -> None:
    """24-01-31 would pass for 24 January 2031, but its "year" changes from row to row."""
    steps = [(a[0] == b[0], a[2] != b[2]) for a, b in pairwise(dates) if len(a[2]) == 2]
    if 2 * steps.count((True, True)) > len(steps):
        raise InputError(
            f"{table.sheet.name}: the dates seem to start with a year of two digits, which can't "
            "be told from a day. Write the years in full"
        )


def _check_not_half_converted(
    table: Table, cells: Sequence[Cell], texts: list[tuple[int, int, str]]
) -> None:
    """A spreadsheet set to the other order swaps the dates it can, and leaves the rest text."""
    stamps = (parse_stamp(cell, None) for cell in cells if not day_and_month(cell))
    converted = [int(stamp.day[-2:]) for stamp in stamps if stamp]
    if (
        len(converted) > 1
        and max(converted) <= 12
        and texts
        and min(max(t[:2]) for t in texts) > 12
    ):
        raise InputError(
            f"{table.sheet.name}: the dates up to the 12th are stored as dates and the others as "
            "text, so the spreadsheet has probably swapped their day and month. Use the original "
            "text file"
        )
