"""Whether a stage gets anywhere. Joining its group again and again is not getting anywhere."""

import time
from collections.abc import Collection

from aiokafka import TopicPartition


class Headway:
    """Outlives a stage's sessions. A partition moves when its checkpoint does, or needn't."""

    def __init__(self) -> None:
        self._saved: dict[TopicPartition, int] = {}
        self._stuck: dict[TopicPartition, float] = {}

    def saved(
        self, partition: TopicPartition, offset: int, *, done: bool, working: bool = False
    ) -> None:
        """Note a checkpoint. It is `done` if there was nothing more that could be read.

        One that stands still while a book is `working` says nothing either way.
        """
        if done or self._saved.get(partition, offset) != offset:
            self._stuck.pop(partition, None)
        elif not working:
            self.failed([partition])
        self._saved[partition] = offset

    def failed(self, partitions: Collection[TopicPartition]) -> None:
        for partition in partitions:
            self._stuck.setdefault(partition, time.monotonic())

    def keep_only(self, partitions: Collection[TopicPartition]) -> None:
        self._stuck = {each: since for each, since in self._stuck.items() if each in partitions}

    def trouble(self, patience: float) -> str | None:
        for (topic, number), since in self._stuck.items():
            if (seconds := time.monotonic() - since) > patience:
                return f"{topic} partition {number} has made no progress for {seconds:.0f} s"
        return None
