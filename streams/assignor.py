"""Sharing the frames partitions out so that each worker gets about as many books."""

from collections.abc import Mapping
from typing import Any

from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment


def weighted_assignor(topic: str, books: Mapping[int, int]) -> type[RoundRobinPartitionAssignor]:
    """`books` counts the books in each partition. Round robin could give one worker them all."""

    class Weighted(RoundRobinPartitionAssignor):
        name = "tailwatch-books"

        @classmethod
        def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
            shares: dict[str, list[int]] = {member: [] for member in sorted(members)}
            loads = dict.fromkeys(shares, 0)
            partitions = sorted(cluster.partitions_for_topic(topic) or ())
            for partition in sorted(partitions, key=lambda number: -books.get(number, 0)):
                member = min(shares, key=lambda name: (loads[name], len(shares[name])))
                shares[member].append(partition)
                loads[member] += books.get(partition, 0)
            return {
                member: ConsumerProtocolMemberAssignment(cls.version, [(topic, share)], b"")
                for member, share in shares.items()
            }

    return Weighted
