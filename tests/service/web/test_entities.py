"""The dashboard's descriptions of entities, over a real workspace."""

import asyncio

from situate.config.file import Config
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.tasks import end
from situate.service.web.entities import EntityDescriber
from situate.service.web.surroundings import Surroundings
from tests.support.waiting import PATIENCE
from tests.workspace.kit import loaded


async def test_the_entities_that_topics_name_are_described_until_they_are_retired():
    workspace, board = loaded("house"), DashboardState()

    async def describe(names):
        return list(map(workspace.describe, names))

    async def pictured(names):
        board.publish(workspace.changes())
        while {e.key[1] for e in board.since(None).entries if e.key[0] == "entity"} != names:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    daemon = Surroundings(Config(), lambda: workspace.kb, lambda: None, None, describe)
    board.publish(workspace.changes())
    task = asyncio.create_task(EntityDescriber(board, daemon, lambda: True).run())
    async with asyncio.timeout(PATIENCE):
        await pictured({"kitchen", "lounge", "shed"})
        kitchen = board.entry(("entity", "kitchen", ())).payload
        assert kitchen == {"type": "Room", "values": [("FloorOf", "ground")]}
        workspace.report({"retire": "shed"})
        await pictured({"kitchen", "lounge"})
    await end(task)
