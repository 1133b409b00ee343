"""Where the demo's story stands, which the page shows, and the page's orders to it."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from situate.authoring.story import STORIES, Scene
from situate.service.monitoring.dashboard_state import DashboardState


class Steering:
    """An order is `pause`, `play`, `next`, or the name of a story to play from its start."""

    def __init__(
        self, dashboard: DashboardState, name: str, pause: float, end: Callable[[], None]
    ) -> None:
        self._dashboard, self._name, self._end = dashboard, name, end
        self._scenes = STORIES[name].scenes()
        self._ordered = asyncio.Event()
        self._played, self._paused, self._skipping = 0, False, False
        self.pause = pause
        self.next_story: str | None = None
        self._dashboard.control_story = self._obey
        self._show()

    async def scenes(self) -> AsyncIterator[Scene]:
        """Each when its time has come."""
        for scene in self._scenes:
            await self._wait()
            self._played += 1
            self._show()
            yield scene

    async def _wait(self) -> None:
        with contextlib.suppress(TimeoutError):
            while not self._skipping:
                self._ordered.clear()
                async with asyncio.timeout(None if self._paused else self.pause):
                    await self._ordered.wait()
        self._skipping = False

    def _obey(self, order: str) -> bool:
        if order in STORIES:
            self.next_story = order
            self._end()
        elif order == "next":
            self._skipping = True
        elif order in ("pause", "play"):
            self._skipping, self._paused = self._paused and order == "play", order == "pause"
        else:
            return False
        self._ordered.set()
        self._show()
        return True

    def _show(self) -> None:
        story = {
            "name": self._name,
            "stories": [(name, story.title) for name, story in STORIES.items()],
            "scenes": len(self._scenes),
            "played": self._played,
            "caption": self._scenes[self._played - 1][0] if self._played else None,
            "paused": self._paused,
            "restarting": self.next_story is not None,
        }
        self._dashboard.set_section("story", story)
