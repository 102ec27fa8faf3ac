"""The pipeline's own metrics. No label takes a value from a message."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, disable_created_metrics

from streams.errors import CAUSES

_LATENCY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300)


class Telemetry:
    def __init__(self) -> None:
        disable_created_metrics()
        self.registry = registry = CollectorRegistry()
        self.ticks = Counter("tailwatch_ticks", "Ticks read.", registry=registry)
        self.ignored = Counter(
            "tailwatch_ignored",
            "Heartbeats, and ticks of symbols that no book has.",
            registry=registry,
        )
        self.rejected = Counter(
            "tailwatch_rejected", "Messages that could not be used.", ["cause"], registry=registry
        )
        self.lag = Gauge(
            "tailwatch_consumer_lag",
            "Messages waiting in a partition that this worker owns.",
            ["topic", "partition"],
            registry=registry,
        )
        self.latency = Histogram(
            "tailwatch_tick_latency_seconds",
            "From a frame's oldest tick being sent to Kafka until its book's events are delivered.",
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )
        self.restarts = Counter(
            "tailwatch_stage_restarts",
            "Times that a stage dropped its state and joined its group again.",
            ["stage"],
            registry=registry,
        )
        for cause in CAUSES:
            self.rejected.labels(cause)
