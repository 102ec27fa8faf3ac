"""`tailwatch demo`: real market history through the monitor, with no broker."""

import json
import sys
import tempfile
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.desk_options import HttpOption, open_desk, use_one_thread
from monitor.cli.output import printable, progress
from monitor.web.address import DEFAULT_ADDRESS, Address

# The year ends on a quiet day that has no ticks yet, so the console goes back to this moment:
# the low of the day on which Congress first voted down the bank rescue.
SHOWN = datetime(2008, 9, 29, 17, 50, tzinfo=UTC)


def command(
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep the console and metrics up.")
    ] = False,
    write: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Save the demo's desk file, history and ticks, to start from."
        ),
    ] = None,
    http: HttpOption = DEFAULT_ADDRESS,
) -> None:
    """Replay 2008 through the monitor. It needs no broker and no files."""
    address = Address.parse(http)
    use_one_thread()
    if write is not None:
        from monitor.demo.files import write_demo

        write_demo(write)
        desk, ticks = write / "desk.toml", write / "ticks.csv"
        print(printable(f"Wrote {desk}, {write / 'history.csv'} and {ticks}."))
        print(printable(f"{write / 'firm.toml'} is a small firm on the same prices. Try:"))
        print(printable(f"  tailwatch check {desk}"))
        print(printable(f"  tailwatch replay {desk} {ticks}"))
        if not serve:
            return
    with tempfile.TemporaryDirectory() as folder:
        _run(Path(folder), address if serve else None)


def _run(folder: Path, address: Address | None) -> None:
    from models.warm import NARROW_BOOK, start_compiling

    # First, so that other cores compile while this one imports the rest.
    compilation = start_compiling(NARROW_BOOK)
    from monitor.cli.demo_summary import print_summary
    from monitor.demo.files import YEAR, write_demo
    from monitor.demo.host import ReplayHost
    from monitor.engine.book import Book
    from monitor.files.values.options import ReadOptions
    from monitor.live.recordings import recordings
    from monitor.live.replay import Replay
    from streams.instructions import Watermark
    from streams.pacing import Recorded

    write_demo(folder)
    serving = address is not None
    setup = open_desk(folder / ("firm.toml" if serving else "desk.toml"))
    if compilation.waiting:
        with progress("Compiling", len(compilation.waiting)) as done:
            compilation.finish(done)
    backtest = f", and backtesting them on {YEAR - 1}" if serving else ""
    print(f"Fitting the models{backtest}...", file=sys.stderr)
    # The summary has only the last day's verdicts, by when no day of the history counts.
    books = {
        name: Book(book, archiving=serving, seeding=serving, scoring=False)
        for name, book in setup.watched.items()
    }
    config, running, host = setup.books["demo"].config, dict(books), ReplayHost(setup.desk, books)
    replay, events = Replay(setup.routes, running), list[dict[str, Any]]()
    messages = list(recordings(setup, [folder / "ticks.csv"], ReadOptions(), close=True))
    cut = next(
        place
        for place, message in enumerate(messages)
        if isinstance(message, Recorded) and (message.time or 0.0) > SHOWN.timestamp()
    )
    saved: dict[str, bytes] = {}

    def steps() -> Iterator[None]:
        print(f"Replaying {YEAR}...", file=sys.stderr)
        with progress(f"Replaying {YEAR}", len(messages)) as done:

            def counted(part: Iterable[Recorded | Watermark]) -> Iterator[Recorded | Watermark]:
                for message in part:
                    done(1)
                    yield message
                    if serving and not saved:
                        host.trace(SHOWN.date())

            for part in (messages[:cut], messages[cut:]):
                for name, output in replay.run(counted(part)):
                    events.extend(map(json.loads, output.events if name == config.name else ()))
                    if serving and not saved:
                        host.keep(name, output)
                    yield
                if serving and not saved:
                    host.trace(SHOWN.date())
                    # The others stay as they stand. The summary is of this one's whole year.
                    saved.update(books[config.name].save())
                    for name in running.keys() - {config.name}:
                        del running[name]
        record = books[config.name].state.published.record
        print_summary(events, record, config.model, config.levels[-1])

    if address is None:
        for _ in steps():
            pass
        return
    import asyncio

    def finished(bound: Address) -> None:
        host.telemetry.ticks.inc(replay.ticks.ticks)
        books[config.name] = Book(setup.books[config.name], saved)
        print(
            f"\nThe console is at http://{bound}/ and the metrics at /metrics.\n"
            f"They show a small firm as it stood in the crash of {SHOWN.date()}. Ctrl-C stops.",
            flush=True,
        )

    asyncio.run(host.serve(address, steps(), finished))
