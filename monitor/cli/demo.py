"""`tailwatch demo`: real market history through the monitor, with no broker."""

import json
import sys
import tempfile
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.desk_options import HttpOption, open_desk
from monitor.cli.output import printable, progress
from monitor.web.address import DEFAULT_ADDRESS, Address

# The year ends on a quiet day that has no ticks yet, so the page goes back to this moment:
# the low of the day on which Congress first voted down the bank rescue.
SHOWN = datetime(2008, 9, 29, 17, 50, tzinfo=UTC)


def command(
    serve: Annotated[bool, typer.Option("--serve", help="Keep the page and metrics up.")] = False,
    write: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Save the demo's desk file, history and ticks, to start from."
        ),
    ] = None,
    http: HttpOption = DEFAULT_ADDRESS,
) -> None:
    """Replay 2008 through the monitor. It needs no broker and no files."""
    from monitor.demo.files import write_demo

    address = Address.parse(http)
    if write is not None:
        write_demo(write)
        desk, ticks = write / "desk.toml", write / "ticks.csv"
        print(printable(f"Wrote {desk}, {write / 'history.csv'} and {ticks}. Try:"))
        print(printable(f"  tailwatch check {desk}"))
        print(printable(f"  tailwatch replay {desk} {ticks}"))
        if not serve:
            return
    with tempfile.TemporaryDirectory() as folder:
        write_demo(Path(folder))
        _run(Path(folder), address if serve else None)


def _run(folder: Path, address: Address | None) -> None:
    setup = open_desk(folder / "desk.toml")
    from monitor.demo.files import YEAR
    from monitor.demo.summary import print_summary
    from monitor.engine.book import Book
    from monitor.files.options import ReadOptions
    from monitor.live.recordings import recordings
    from monitor.live.replay import Replay
    from streams.instructions import Watermark
    from streams.pacing import Recorded

    print(f"Fitting the models, and backtesting them on {YEAR - 1}...", file=sys.stderr)
    books = {name: Book(book) for name, book in setup.books.items()}
    (state,) = (book.state for book in books.values())
    replay, events = Replay(setup.routes, books), list[dict[str, Any]]()
    messages = list(recordings(setup, [folder / "ticks.csv"], ReadOptions(), close=True))
    cut = next(
        place
        for place, message in enumerate(messages)
        if isinstance(message, Recorded) and (message.time or 0.0) > SHOWN.timestamp()
    )
    saved: dict[str, dict[str, bytes]] = {}

    def steps() -> Iterator[None]:
        print(f"Replaying {YEAR}...", file=sys.stderr)
        with progress(f"Replaying {YEAR}", len(messages)) as done:

            def counted(part: Iterable[Recorded | Watermark]) -> Iterator[Recorded | Watermark]:
                for message in part:
                    done(1)
                    yield message

            for part in (messages[:cut], messages[cut:]):
                for _, output in replay.run(counted(part)):
                    events.extend(map(json.loads, output.events))
                    yield
                if address is not None and not saved:
                    saved.update({name: book.save() for name, book in books.items()})
        print_summary(events, state.config.model, state.config.levels[-1])

    if address is None:
        for _ in steps():
            pass
        return
    import asyncio

    from monitor.demo.host import ReplayHost

    host = ReplayHost(books)

    def finished(bound: Address) -> None:
        host.telemetry.ticks.inc(replay.ticks.ticks)
        books.update({name: Book(setup.books[name], parts) for name, parts in saved.items()})
        print(
            f"\nThe page is at http://{bound}/ and the metrics at /metrics.\n"
            f"They show the desk as it stood in the crash of {SHOWN.date()}. Ctrl-C stops.",
            flush=True,
        )

    asyncio.run(host.serve(address, steps(), finished))
