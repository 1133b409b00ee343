"""The work that keeps the dashboard's state whole, for as long as the server runs."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from situate.service.logs import log
from situate.service.monitoring.dashboard_state import EVENTS, DashboardState
from situate.service.tasks import end
from situate.service.web.entities import EntityDescriber
from situate.service.web.saved_charts import SavedCharts
from situate.service.web.surroundings import Surroundings

_LAST_SAVE = 0.8  # seconds, which a stop has left
_RETRY = 5.0


@contextlib.asynccontextmanager
async def kept_up(
    dashboard: DashboardState, daemon: Surroundings | None, watched: Callable[[], bool]
) -> AsyncIterator[None]:
    """Restores the charts and the latest events. `watched` says whether a page is open."""
    if daemon is None:
        yield
        return
    assert daemon.config.data is not None
    charts = SavedCharts(daemon.config.data, dashboard)
    await charts.load()
    dashboard.announce(await daemon.events.store.latest(EVENTS))
    daemon.events.listeners.append(dashboard.announce)
    works = charts.keep_saving, EntityDescriber(dashboard, daemon, watched).run
    tasks = [asyncio.create_task(_persist(work)) for work in works]
    try:
        yield
    finally:
        await end(*tasks)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LAST_SAVE):
                await charts.save()
        charts.close()


async def _persist(work: Callable[[], Awaitable[None]]) -> None:
    """A fault here must not stop the daemon, nor the work for good."""
    while True:
        try:
            await work()
        except Exception as error:
            await asyncio.sleep(_RETRY)  # a stop also ends the workspace's thread, and is no fault
            log.error("fault", code="dashboard", exc_info=error)
