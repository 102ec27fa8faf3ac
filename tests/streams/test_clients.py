import asyncio
import gc

import pytest
from aiokafka.errors import ProducerFenced

from streams.clients import quiet_about_dropped_clients


@pytest.mark.parametrize(("error", "logged"), [(ProducerFenced, False), (KeyError, True)])
def test_only_kafkas_errors_in_abandoned_futures_stay_out_of_the_log(error, logged, caplog):
    async def abandon():
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(quiet_about_dropped_clients)
        loop.create_future().set_exception(error())
        gc.collect()

    asyncio.run(abandon())
    assert ("never retrieved" in caplog.text) is logged
