"""The dashboard's server on a thread of its own, over a board that the test writes to."""

import asyncio
import threading
from datetime import UTC, datetime

from situate import Change
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.web.server import serve


def target(variable, args, posterior, **fields):
    state = max(posterior, key=posterior.get)
    answer = {"variable": variable, "args": list(args), "posterior": posterior, "state": state}
    answer |= {"probability": posterior[state], "exact": True, **fields}
    return Change("posterior", variable, tuple(args), answer)


def room(name, yes=0.8, **fields):
    return target("Occupied", [name], {"no": 1 - yes, "yes": yes}, **fields)


def group(name, exists=0.9, members=None, unseen=None, exact=True):
    payload = {"name": name, "type": "Team", "exists": exists, "exact": exact}
    return Change(
        "hypothesis", name, (), payload | {"members": members or {}, "unseen": unseen or {}}
    )


def event(number, kind, **fields):
    time = datetime.now(UTC).isoformat()
    return {"id": number, "time": time, "kind": kind, "text": kind, "cause": "reports", **fields}


def model(**fields):
    return {"states": [], "links": [], "hypotheses": [], "geographic": True, **fields}


def gone(change):
    return change._replace(payload=None)


def serving(board=None, *, host="127.0.0.1", port=0, **options):
    async def ask(question, encode):
        return encode({"asked": question})

    defaults = {"token": None, "ask": ask, "health": lambda: (True, {}), "metrics": lambda: b""}
    return serve(host, port, dashboard=board or DashboardState(), **defaults | options)


class Stage:
    """`extras` is what the next questions get, besides the target's published answer."""

    def __init__(self, **options):
        self.board, self.extras, self.asked = DashboardState(), {}, []
        self._started = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(options)), daemon=True)
        self._thread.start()
        assert self._started.wait(30), "the server did not start"

    async def _run(self, options):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        async with serving(self.board, ask=self._ask, **options) as self.url:
            self._started.set()
            await self._stop.wait()

    async def _ask(self, question, encode):
        self.asked.append(question)
        entry = self.board.entry(("posterior", question["variable"], tuple(question["args"])))
        return encode({**entry.payload, **self.extras})

    def call(self, method, *args):
        self._loop.call_soon_threadsafe(getattr(self.board, method), *args)

    def publish(self, *changes):
        self.call("publish", changes)

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join(30)
        assert not self._thread.is_alive(), "the server did not stop"
