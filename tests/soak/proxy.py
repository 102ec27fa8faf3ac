"""A TCP proxy on loopback that can delay, swallow or reset all that passes through it."""

import asyncio
import contextlib
import threading
import time


class Proxy:
    """`routes` has the port to forward to, for each port to listen on."""

    def __init__(self, routes):
        self.delay, self.cut = 0.0, False
        self._writers = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._servers = [self._await(self._listen(*route)) for route in routes.items()]

    def reset(self):
        self._await(self._abort())

    def close(self):
        self.cut = False
        for server in self._servers:
            self._loop.call_soon_threadsafe(server.close)
        self.reset()
        self._await(self._finish())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _await(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _abort(self):
        for writer in list(self._writers):
            writer.transport.abort()

    async def _finish(self):
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    async def _listen(self, port, target):
        async def connect(reader, writer):
            ends = [writer]
            with contextlib.suppress(OSError):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target)
                ends.append(far_writer)
                self._writers.update(ends)
                await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))
            self._writers.difference_update(ends)
            for end in ends:
                end.close()

        return await asyncio.start_server(connect, "127.0.0.1", port)

    async def _pump(self, reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(1 << 20):
                due = time.monotonic() + self.delay
                while self.cut or time.monotonic() < due:
                    await asyncio.sleep(0.02)
                writer.write(data)
                await writer.drain()
        writer.close()
