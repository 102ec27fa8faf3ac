"""Checking topics that someone else may have made, or changed since."""

import asyncio
import logging
from collections.abc import Iterator, Mapping

from aiokafka import TopicPartition
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from streams import clients
from streams.frames import MAX_FRAME_BYTES
from streams.settings import KafkaSettings
from streams.topics import Layout, MissingTopic, administering, ensure_topics, inputs

log = logging.getLogger("tailwatch")

AUDIT_SECONDS, RETRY_SECONDS = 30.0, 2.0

_KEPT = {
    "checkpoints": "the books' state expires, and they start again from the desk file's positions",
    "source-checkpoints": "the place reached in the input expires",
    "archive": "past forecasts and results expire",
    "diary": "the audit trail expires",
    "desk": "workers lose the desk's revisions",
}
_WHOLE = {
    "positions": "only a book's last message is kept, and its trades are lost",
    "frames": "only a book's last frame is kept, and its trades are lost",
}


class Audit:
    """`faults` are those that put every book's figures in doubt."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.faults = ["the topics have not been checked yet"]
        self._settings = settings
        self._said: set[str] = set()

    async def run(self) -> None:
        while True:
            try:
                async with asyncio.timeout(AUDIT_SECONDS):
                    await self._check()
            except (*clients.TRANSIENT, MissingTopic):
                # The stages report that, and what was last found stands.
                await asyncio.sleep(RETRY_SECONDS)
            else:
                await asyncio.sleep(RETRY_SECONDS if self.faults else AUDIT_SECONDS)

    async def _check(self) -> None:
        layout = await ensure_topics(self._settings, create=False)
        faults, warnings = await self._empty_feeds(layout), []
        absent = [found.topic for found in layout.logs.values() if not found.partitions]
        warnings += [f"Kafka has no topic {name}, or this login may not see it" for name in absent]
        for short, config in (await self._configs()).items():
            topic = self._settings.topic(short)
            if config:
                faults += [f"the topic {topic} {fault}" for fault in setting_faults(short, config)]
            else:
                warnings.append(f"this login may not read the settings of the topic {topic}")
        for text in faults + warnings:
            if text not in self._said:
                log.warning("%s", text)
        self.faults, self._said = faults, {*faults, *warnings}

    async def _configs(self) -> dict[str, dict[str, str]]:
        names = {self._settings.topic(short): short for short in (*_KEPT, *_WHOLE, "rejected")}
        async with administering(self._settings) as admin:
            resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
            (answer,) = await admin.describe_configs(resources)
        return {
            names[name]: {key: value for key, value, *_ in entries}
            for _, _, _, name, entries in answer.resources
        }

    async def _empty_feeds(self, layout: Layout) -> list[str]:
        """A feed's topic that has never had a message is most likely not the one that was meant."""
        theirs = {
            found.topic: found.partitions
            for short in inputs(self._settings)
            if short.startswith("ticks")
            and (found := layout.logs[short]).topic != f"{self._settings.prefix}.ticks"
            and found.partitions
        }
        if not theirs:
            return []
        faults = []
        async with clients.running(clients.new_surveyor(self._settings)) as surveyor:
            for topic, count in theirs.items():
                ends = await surveyor.end_offsets([TopicPartition(topic, n) for n in range(count)])
                if not any(ends.values()):
                    faults.append(f"the feed's topic {topic} has never had a message: is it right?")
        return faults


def setting_faults(short: str, config: Mapping[str, str]) -> Iterator[str]:
    """What is wrong with the settings of one of our topics. One that isn't given passes."""
    policy = config.get("cleanup.policy") or ""
    expires = any(config.get(key, "-1") != "-1" for key in ("retention.ms", "retention.bytes"))
    if short in _KEPT and "delete" in policy and expires:
        yield f"has cleanup.policy={policy}, so {_KEPT[short]}: set it to compact"
    if short in _WHOLE and "compact" in policy:
        yield f"is compacted, so {_WHOLE[short]}: set cleanup.policy to delete"
    largest = int(config.get("max.message.bytes") or MAX_FRAME_BYTES)
    if short != "positions" and largest < MAX_FRAME_BYTES:
        yield f"takes messages of {largest:,} bytes at most: raise max.message.bytes to 1048588"
