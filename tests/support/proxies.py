"""Links that a test can cut: TCP proxies on loopback, which hold their bytes back until mended."""

import asyncio
import contextlib
import threading

from tests.support.waiting import free_port


class Network:
    """Each link joins two named ends. Cutting an end silences its links, and closes none."""

    def __init__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._links = []  # with their ends, and whether they pass bytes
        self._servers = []
        self._cut = []

    def link(self, ends, port):
        """The port of a new proxy to that one."""
        own, passing = free_port(), asyncio.Event()
        passing.set()

        async def pump(reader, writer):
            with contextlib.closing(writer), contextlib.suppress(OSError):
                try:
                    while data := await reader.read(1 << 16):
                        await passing.wait()
                        writer.write(data)
                        await writer.drain()
                finally:
                    if not asyncio.current_task().cancelling():
                        await passing.wait()  # nor does an end get through

        async def serve(reader, writer):
            with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
                await passing.wait()
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

        self._servers.append(self._call(asyncio.start_server(serve, "127.0.0.1", own)))
        self._links.append((set(ends), passing))
        return own

    def cut(self, *ends):
        """The links that have all these ends."""
        self._cut.append(set(ends))
        self._call(self._apply())

    def mend(self):
        self._cut.clear()
        self._call(self._apply())

    def close(self):
        async def stop():
            for server in self._servers:
                server.close()
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        self._call(stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _apply(self):
        for ends, passing in self._links:
            (passing.clear if any(cut <= ends for cut in self._cut) else passing.set)()

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()
