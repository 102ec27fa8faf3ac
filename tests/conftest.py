import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# These mostly wait, on brokers and the clock. Started first, they overlap those that compute.
WAITING = (
    "tests/soak/",
    "tests/faults/",
    "tests/test_install.py",
    "tests/monitor/web/test_demo.py",
    "tests/monitor/live/",
    "tests/deploy/",
    "tests/test_docs.py",
    "tests/samples/",
    "tests/streams/",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [*map(item.nodeid.startswith, WAITING), True].index(True))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    from tests.kafka import Broker

    broker = Broker(tmp_path_factory.mktemp("kafka"))
    try:
        yield broker.start()
    finally:
        broker.stop()


@pytest.fixture
def deployment(broker):
    from tests.kafka import Deployment

    deployment = Deployment(broker.port)
    yield deployment
    deployment.close()
