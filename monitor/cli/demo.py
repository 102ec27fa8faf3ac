"""`tailwatch demo`: real market history through the monitor, with no broker."""

import json
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.desk_options import HttpOption, open_desk, use_one_thread
from monitor.cli.output import printable, progress
from monitor.web.address import DEFAULT_ADDRESS, Address

if TYPE_CHECKING:
    from monitor.desk.history import DeskSetup
    from streams.instructions import Watermark
    from streams.pacing import Recorded

    Message = Recorded | Watermark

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
        if serve:
            _serve(Path(folder), address)
        else:
            _summarize(Path(folder))


def _prepared(desk: Path) -> "tuple[DeskSetup, list[Message]]":
    """Write the demo's files and read them, while other cores compile."""
    from models.warm import NARROW_BOOK, start_compiling

    compilation = start_compiling(NARROW_BOOK)
    from monitor.demo.files import write_demo
    from monitor.files.values.options import ReadOptions
    from monitor.live.recordings import recordings

    write_demo(desk.parent)
    setup = open_desk(desk)
    messages = list(recordings(setup, [desk.with_name("ticks.csv")], ReadOptions(), close=True))
    if compilation.waiting:
        with progress("Compiling", len(compilation.waiting)) as done:
            compilation.finish(done)
    return setup, messages


def _summarize(folder: Path) -> None:
    setup, messages = _prepared(folder / "desk.toml")
    from monitor.cli.demo_summary import print_summary
    from monitor.demo.files import YEAR
    from monitor.engine.book import Book
    from monitor.live.replay import Replay

    print("Fitting the models...", file=sys.stderr)
    # The summary has only the last day's verdicts, by when no day of the history counts.
    book = Book(setup.books["demo"], seeding=False, scoring=False)
    config, replay = book.setup.config, Replay(setup.routes, {"demo": book})
    print(f"Replaying {YEAR}...", file=sys.stderr)
    with progress(f"Replaying {YEAR}", len(messages)) as done:
        outputs = replay.run(_each(messages, lambda: done(1)))
        events = [json.loads(event) for _, output in outputs for event in output.events]
    print_summary(events, book.state.published.record, config.model, config.levels[-1])


def _each(messages: "Iterable[Message]", taken: Callable[[], None]) -> "Iterator[Message]":
    for message in messages:
        yield message
        taken()


def _serve(folder: Path, address: Address) -> None:
    setup, messages = _prepared(folder / "firm.toml")
    import asyncio

    from monitor.cli.demo_summary import print_summary
    from monitor.demo.files import YEAR
    from monitor.demo.host import ReplayHost
    from monitor.engine.book import Book
    from monitor.live.replay import Replay
    from streams.pacing import Recorded

    print(f"Fitting the models, and backtesting them on {YEAR - 1}...", file=sys.stderr)
    books = {
        name: Book(book, archiving=True, scoring=False) for name, book in setup.watched.items()
    }
    config, running, host = setup.books["demo"].config, dict(books), ReplayHost(setup.desk, books)
    replay, events = Replay(setup.routes, running), list[dict[str, Any]]()
    cut = next(
        place
        for place, message in enumerate(messages)
        if isinstance(message, Recorded) and (message.time or 0.0) > SHOWN.timestamp()
    )
    saved: dict[str, bytes] = {}

    def steps() -> Iterator[None]:
        print(f"Replaying {YEAR}...", file=sys.stderr)
        with progress(f"Replaying {YEAR}", len(messages)) as done:

            def taken() -> None:
                done(1)
                if not saved:
                    host.trace(SHOWN.date())

            for part in (messages[:cut], messages[cut:]):
                for name, output in replay.run(_each(part, taken)):
                    events.extend(map(json.loads, output.events if name == config.name else ()))
                    if not saved:
                        host.keep(name, output)
                    yield
                if not saved:
                    host.trace(SHOWN.date())
                    # The others stay as they stand. The summary is of this one's whole year.
                    saved.update(books[config.name].save())
                    for name in running.keys() - {config.name}:
                        del running[name]
        record = books[config.name].state.published.record
        print_summary(events, record, config.model, config.levels[-1])

    def finished(bound: Address) -> None:
        host.telemetry.ticks.inc(replay.ticks.ticks)
        books[config.name] = Book(setup.books[config.name], saved)
        print(
            f"\nThe console is at http://{bound}/ and the metrics at /metrics.\n"
            f"They show a small firm as it stood in the crash of {SHOWN.date()}. Ctrl-C stops.",
            flush=True,
        )

    asyncio.run(host.serve(address, steps(), finished))
