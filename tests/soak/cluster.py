"""Three brokers that replicate, each with a second listener behind the proxy."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.kafka import Broker, eventually, free_ports
from tests.producers import quiet
from tests.soak.proxy import Proxy

_ID = "Tailwatch0soak0clusteA"
_PROPERTIES = """
node.id={node}
controller.quorum.voters={voters}
listeners=CLIENT://127.0.0.1:{{port}},FAR://127.0.0.1:{far},CONTROLLER://127.0.0.1:{controller}
advertised.listeners=CLIENT://127.0.0.1:{{port}},FAR://127.0.0.1:{proxied}
listener.security.protocol.map=CLIENT:PLAINTEXT,FAR:PLAINTEXT,CONTROLLER:PLAINTEXT
offsets.topic.replication.factor=3
transaction.state.log.replication.factor=3
transaction.state.log.min.isr=2
min.insync.replicas=2
broker.session.timeout.ms=4000
broker.heartbeat.interval.ms=500
replica.lag.time.max.ms=5000
"""


class Cluster:
    def __init__(self, folder):
        ports = free_ports(12)
        clients, controllers, far, proxied = (ports[start::4] for start in range(4))
        voters = ",".join(f"{n}@127.0.0.1:{port}" for n, port in enumerate(controllers))
        self.brokers = []
        for node in range(3):
            (home := folder / f"broker-{node}").mkdir()
            own = {"far": far[node], "controller": controllers[node], "proxied": proxied[node]}
            properties = _PROPERTIES.format(node=node, voters=voters, **own)
            self.brokers.append(Broker(home, properties, clients[node]))
        self.direct = ",".join(f"127.0.0.1:{port}" for port in clients)
        self.proxied = ",".join(f"127.0.0.1:{port}" for port in proxied)
        self.proxy = Proxy(dict(zip(proxied, far, strict=True)))

    def start(self):
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(self.start_broker, range(3)))
        self.wait_until_whole()

    def start_broker(self, node):
        self.brokers[node].start(KAFKA_CLUSTER_ID=_ID)

    def close(self):
        for broker in self.brokers:
            broker.stop()
        self.proxy.close()

    def leader(self, topic):
        metadata = eventually(self._metadata)
        found = metadata.topics.get(topic)
        return max(found.partitions[0].leader, 0) if found and found.partitions else 0

    def wait_until_whole(self):
        def whole():
            if (metadata := self._metadata()) is None or len(metadata.brokers) < 3:
                return False
            partitions = (p for t in metadata.topics.values() for p in t.partitions.values())
            return all(len(partition.isrs) == 3 for partition in partitions)

        eventually(whole, 400)

    def _metadata(self):
        with contextlib.suppress(KafkaException):
            return AdminClient(quiet(self.direct)).list_topics(timeout=3)
