"""`tailwatch`, but it kills itself at the step whose name appears in the file $TRIPWIRE."""

import functools
import inspect
import os
import signal
from pathlib import Path

# Each step is a moment before or after some call.
STEPS = {
    "before frames are sent": ("streams.conflate_stage:ConflateStage._publish", "before"),
    "after frames are sent": ("streams.conflate_stage:ConflateStage._publish", "after"),
    "before events are published": ("streams.book_stage:BookStage._publish", "before"),
    "after events are published": ("streams.book_stage:BookStage._publish", "after"),
    "inside a checkpoint": ("aiokafka:AIOKafkaProducer.commit_transaction", "before"),
    "between checkpoint and commit": ("aiokafka:AIOKafkaProducer.commit_transaction", "after"),
    "after the commit": ("aiokafka:AIOKafkaConsumer.commit", "after"),
    "during a close": ("models.schedule:Lineup.stepped", "after"),
    "during a refit": ("monitor.live.refits:RefitProcess._submit", "after"),
}


def _trip(step):
    wire = Path(os.environ["TRIPWIRE"])
    try:
        if wire.read_text() == step:
            wire.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
    except FileNotFoundError:
        pass


def _wired(function, step, when):
    def check(moment):
        if moment == when:
            _trip(step)

    async def waiting(*args, **options):
        check("before")
        result = await function(*args, **options)
        check("after")
        return result

    def plain(*args, **options):
        check("before")
        result = function(*args, **options)
        check("after")
        return result

    return functools.wraps(function)(waiting if inspect.iscoroutinefunction(function) else plain)


if __name__ == "__main__":
    from pkgutil import resolve_name

    from monitor.cli.main import main

    for step, (place, when) in STEPS.items():
        owner, _, name = place.rpartition(".")
        setattr(resolve_name(owner), name, _wired(getattr(resolve_name(owner), name), step, when))
    main()
