"""Creating topics on a cluster that may refuse some of their settings, or all creation."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from streams.errors import SettingsError

log = logging.getLogger("tailwatch")

# What a topic can do without, least missed first. Its cleanup.policy it can't.
_DISPENSABLE = ("segment.", "retention.")
_OVER_SETTINGS = (errors.PolicyViolationError, errors.InvalidConfigurationError)


class TopicPlan(NamedTuple):
    partitions: int
    settings: dict[str, str]

    def without(self, prefix: str) -> "TopicPlan":
        kept = {key: value for key, value in self.settings.items() if not key.startswith(prefix)}
        return TopicPlan(self.partitions, kept)


async def create_topics(
    admin: AIOKafkaAdminClient, plans: Mapping[str, TopicPlan], replicas: int
) -> None:
    """Raises SettingsError with all that an administrator needs to create the rest."""
    tried = dict(plans)
    refused = await _refusals(admin, tried, replicas)
    for prefix in _DISPENSABLE:
        plainer = {
            name: tried[name].without(prefix)
            for name, (error, _) in refused.items()
            if error in _OVER_SETTINGS and tried[name].without(prefix) != tried[name]
        }
        again = await _refusals(admin, plainer, replicas) if plainer else {}
        tried |= plainer
        for name in plainer.keys() - again.keys():
            dropped = ", ".join(sorted(plans[name].settings.keys() - tried[name].settings.keys()))
            reason = refused.pop(name)[1]
            log.warning("the topic %s has the cluster's own %s: %s", name, dropped, reason)
        refused |= again
    if not refused:
        return
    name, (error, reason) = next(iter(refused.items()))
    text = f"Kafka won't create the topic {name}: {reason.rstrip('.')}"
    if error.retriable:
        raise errors.KafkaError(text)
    needed = "; ".join(_described(name, plans[name].without("segment.")) for name in refused)
    raise SettingsError(f"{text}. Have these created: {needed}")


async def _refusals(
    admin: AIOKafkaAdminClient, plans: Mapping[str, TopicPlan], replicas: int
) -> dict[str, tuple[type[errors.BrokerResponseError], str]]:
    new = [NewTopic(name, p.partitions, replicas, None, p.settings) for name, p in plans.items()]
    refused = {}
    for name, code, *detail in (await admin.create_topics(new)).topic_errors:
        error = errors.for_code(code)
        if error not in (errors.NoError, errors.TopicAlreadyExistsError):
            refused[name] = error, next(iter(detail), None) or error.__name__
    return dict(sorted(refused.items()))


def _described(name: str, plan: TopicPlan) -> str:
    settings = "".join(f", {key}={value}" for key, value in plan.settings.items())
    return f"{name} (partitions={plan.partitions}{settings})"
