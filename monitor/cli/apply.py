"""`tailwatch apply`: change a running desk."""

from typing import Annotated

import typer

from monitor.cli.desk_options import DeskArgument, open_bundled
from monitor.cli.output import print_warnings, say
from monitor.errors import InputError

MAX_REASON_LENGTH = 1000


def command(
    desk: DeskArgument,
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Why; it goes into the audit trail.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Don't ask.")] = False,
) -> None:
    """Show what an edited desk file would change, and then change it on all workers."""
    reason = (reason or "").strip()
    if yes and not reason:
        raise InputError("--reason is needed with --yes: say why, for the audit trail")
    if len(reason) > MAX_REASON_LENGTH:
        raise InputError(f"--reason can be {MAX_REASON_LENGTH:,} characters at most")
    setup, bundle = open_bundled(desk)
    import asyncio

    from monitor.live import applying
    from monitor.live.editions import operator
    from streams.clients import reaching

    with reaching(setup.desk.kafka):
        plan = asyncio.run(applying.plan(setup, bundle))
        if plan.same:
            return say("Nothing to change: the workers run this desk already.")
        for line in plan.changes or ["No setting changes, only the files' text."]:
            say(line)
        if not yes and not (reason and _confirmed()):
            return say("\nNothing was changed. To go ahead, give --reason and --yes.")
        number, pending = asyncio.run(applying.apply(setup, bundle, plan.base, operator(), reason))
    say(f"\nApplied as revision {number}." + " Every book is under it." * (not pending))
    print_warnings(f"book {name} has not taken it up yet: {why}" for name, why in pending.items())
    if pending:
        raise typer.Exit(1)


def _confirmed() -> bool:
    try:
        return typer.confirm("Apply this?")
    except typer.Abort:
        return False
