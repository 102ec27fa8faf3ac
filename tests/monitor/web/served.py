"""The real web server on a thread, in front of books that a test can change or break."""

import asyncio
import contextlib
import threading

from msgspec.structs import replace

from monitor.demo.host import ReplayHost
from monitor.web.address import Address
from monitor.web.server import Routes, serving


class Site(ReplayHost):
    def __init__(self):
        self.shown, self.halted, self.problems, self.broken = {}, {}, [], False
        self.lost, self.topic_faults = {}, None
        self.others = []
        super().__init__(None, self.shown)
        self.url, self._port = None, 0
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._serving = contextlib.AsyncExitStack()

    def show(self, run):
        self.shown.update(run.books)
        desk = run.setup.desk
        others = dict.fromkeys(self.others, next(iter(desk.books.values())))
        self.desk = replace(desk, books=desk.books | others)
        for book, output in run.outputs:
            self.keep(book, output)

    def stopped(self):
        if self.broken:
            raise RuntimeError("broken on purpose")
        return self.halted

    def unwatched(self):
        return self.lost

    def faults(self):
        return self.topic_faults

    def unready(self):
        return self.problems

    def start(self):
        """On the same port each time."""
        server = serving(Routes(self), Address("127.0.0.1", self._port))
        address = self._await(self._serving.enter_async_context(server))
        self.url, self._port = f"http://{address}/", address.port

    def stop(self):
        self._await(self._serving.aclose())

    @contextlib.contextmanager
    def frozen(self):
        """Connections are accepted and never answered, as by a process that has hung."""
        thawed = threading.Event()
        self._loop.call_soon_threadsafe(thawed.wait)
        try:
            yield
        finally:
            thawed.set()

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()
