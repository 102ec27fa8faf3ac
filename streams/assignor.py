"""Sharing the frames partitions out so that each worker gets about as many books."""

from collections.abc import Collection, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)

from streams.settings import GENERATION


class EvenAssignor(RoundRobinPartitionAssignor):
    name = f"tailwatch-sources-{GENERATION}"


def weighted_assignor(topic: str, books: Mapping[int, int]) -> type[RoundRobinPartitionAssignor]:
    """`books` counts the books in each partition. Each member tells the leader what it had."""

    class Weighted(RoundRobinPartitionAssignor):
        name = f"tailwatch-books-{GENERATION}"
        had = b"[]"

        @classmethod
        def metadata(cls, topics: Collection[str]) -> Any:
            return ConsumerProtocolMemberMetadata(cls.version, list(topics), cls.had)

        @classmethod
        def on_assignment(cls, assignment: Any) -> None:
            cls.had = msgspec.json.encode([each.partition for each in assignment.partitions()])

        @classmethod
        def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
            had = {
                m: msgspec.json.decode(x.user_data or b"[]", type=list[int])
                for m, x in members.items()
            }
            weights = {
                n: books.get(n, 0) for n in sorted(cluster.partitions_for_topic(topic) or ())
            }
            return {
                member: ConsumerProtocolMemberAssignment(cls.version, [(topic, share)], b"")
                for member, share in shared_out(weights, had).items()
            }

    return Weighted


def shared_out(weights: Mapping[int, int], had: Mapping[str, list[int]]) -> dict[str, list[int]]:
    """Each member keeps what it had, unless a move makes two members' loads more even."""
    shares: dict[str, list[int]] = {member: [] for member in sorted(had)}
    owners = {partition: member for member in shares for partition in had[member]}

    def load(member: str) -> int:
        return sum(weights[partition] for partition in shares[member])

    def idlest() -> str:
        return min(shares, key=lambda member: (load(member), len(shares[member])))

    for partition in sorted(weights, key=lambda each: (each not in owners, -weights[each])):
        shares[owners.get(partition) or idlest()].append(partition)
    while True:
        taker = idlest()
        moves = [
            (
                weights[partition] * (load(giver) - load(taker) - weights[partition]),
                giver,
                partition,
            )
            for giver in shares
            for partition in shares[giver]
        ]
        gain, giver, partition = max(moves, default=(0, "", 0))
        if gain <= 0:
            return shares
        shares[giver].remove(partition)
        shares[taker].append(partition)
