"""Taking over from workers of the first release, which can't read what this one writes.

A new worker stands by until the last of them has left. Its groups' protocols have other names, so
Kafka then keeps out any old worker that comes back.
"""

import asyncio
import logging
from collections.abc import Callable

from streams import clients
from streams.settings import KafkaSettings
from streams.topics import administering

log = logging.getLogger("tailwatch")

_GROUPS = ("conflate", "books")
_PAUSE_SECONDS = 0.3


async def wait_for_elders(settings: KafkaSettings, stand_by: Callable[[], None]) -> None:
    """Return once neither group has a worker of the first release. Until then, `stand_by`."""
    waited = False
    while True:
        try:
            async with administering(settings) as admin:
                while True:
                    async with asyncio.timeout(clients.DELIVERY_SECONDS):
                        groups = [f"{settings.prefix}.{name}" for name in _GROUPS]
                        answers = [await admin.describe_consumer_groups([g]) for g in groups]
                    found = [g for (answer,) in answers for g in answer.to_object()["groups"]]
                    # The first release's clients are named by the prefix alone.
                    if not any(
                        m["client_id"] == settings.prefix for g in found for m in g["members"]
                    ):
                        return
                    if not waited:
                        log.info("standing by until the last worker of the older release stops")
                        stand_by()
                    waited = True
                    await asyncio.sleep(_PAUSE_SECONDS)
        except clients.FORBIDDEN:
            return  # The stages say which right the login lacks.
        except clients.TRANSIENT:
            await asyncio.sleep(1)
