"""The demo's story: a simulated world of the air-defence example, cut into scenes."""

from __future__ import annotations

from pathlib import Path

import situate
from situate.authoring.simulate import simulate
from situate.knowledge.kb import Json
from situate.knowledge.loading.loader import load

Scene = tuple[str, list[Json]]  # a caption, and its reports

_EXAMPLE = "air-defence"
# Chosen for its plot: a battalion in the south, and two decoys in the north that seem to be one.
_SEED = 1_801_600


def examples() -> Path:
    """The folder of example knowledge bases, in a wheel or in a checkout."""
    package = Path(situate.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parents[1] / "kb"


def demo_story() -> tuple[str, list[Scene]]:
    """The name of an example's folder, and the scenes to play against it."""
    world = simulate(load(examples() / _EXAMPLE), seed=_SEED, steps=3)
    sightings: dict[str, list[Json]] = {}
    later: list[Json] = []
    for report in world.reports:
        first = sightings.setdefault(report["args"][0], [])
        (first if not first or first[0]["time"] == report["time"] else later).append(report)
    kinds = {fact["args"][0]: fact for fact in world.truth if fact["variable"] == "Kind"}

    def seen(*entities: str) -> list[Json]:
        return [report for entity in entities for report in sightings[entity]]

    return _EXAMPLE, [
        ("A long-range SAM site is seen in the north, with its radar on.", seen("site1")),
        ("A second site there looks like the first.", seen("site2")),
        ("Two sites are seen in the south.", seen("site3", "site4")),
        ("A command post and two more sites follow.", seen("command_post1", "site5", "site6")),
        ("For twenty minutes, the radars are listened to.", later),
        ("A patrol finds that both northern sites are decoys.", [kinds["site1"], kinds["site2"]]),
    ]
