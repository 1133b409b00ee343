"""Questions that are put to shards directly: a browser's, and a joint one over several shards.

Shards are independent given what they share, and all that they share is observed. So a joint
distribution is the product of each shard's, and its likeliest row is made of theirs.
"""

from __future__ import annotations

import asyncio
import math
from collections.abc import Sequence
from itertools import product

from situate.errors import Refused, SituateError
from situate.knowledge.kb import Json
from situate.service.cluster.jetstream.requests import Requests
from situate.service.cluster.routing import Routing
from situate.workspace.queries.questions import MOST_JOINT_CELLS, MOST_LISTED


class Questions:
    def __init__(self, requests: Requests, routing: Routing, deadline: float) -> None:
        self._requests, self._routing, self._deadline = requests, routing, deadline

    async def ask(self, question: Json, after: int) -> Json:
        """The answer as of that position in the log or later, or the error in its place."""
        heading = {"id": question["id"]} if "id" in question else {}
        try:
            async with asyncio.timeout(self._deadline):
                return heading | await self._ask(question, after)
        except TimeoutError:
            late = f"there was no answer within questions.deadline, {self._deadline:g} s"
            return heading | {"error": {"code": "limit", "message": late}}
        except SituateError as error:
            return heading | {"error": error.as_json()}

    async def _ask(self, question: Json, after: int) -> Json:
        places, ask = self._routing.of_question(question), self._requests.ask
        if len(places) == 1 or len(question["joint"]) > MOST_LISTED:
            answer: Json = await ask(next(iter(places)), after, "question", question)
            return answer
        shares = (
            {**question, "joint": [question["joint"][i] for i in each]} for each in places.values()
        )
        answers = await asyncio.gather(
            *(
                ask(shard, after, "question", share)
                for shard, share in zip(places, shares, strict=True)
            )
        )
        failed = next((answer for answer in answers if "error" in answer), None)
        return failed or multiplied(answers, [place for each in places.values() for place in each])


def multiplied(answers: Sequence[Json], places: Sequence[int]) -> Json:
    """`places` says where each of the answers' targets, end to end, belongs in the whole."""
    if math.prod(len(answer["joint"]) for answer in answers) > MOST_JOINT_CELLS:
        way = '"likeliest": true gives its likeliest'
        raise Refused(
            "limit", f"a joint distribution may have at most {MOST_JOINT_CELLS} rows; {way}"
        )
    order = sorted(range(len(places)), key=places.__getitem__)
    targets = [target for answer in answers for target in answer["targets"]]
    rows = {}
    for parts in product(*(answer["joint"] for answer in answers)):
        states = [state for part in parts for state in part["states"]]
        rows[tuple(states[i] for i in order)] = math.prod(part["probability"] for part in parts)
    columns = (dict.fromkeys(column) for column in zip(*rows, strict=True))
    whole: Json = {
        "targets": [targets[i] for i in order],
        "joint": [{"states": [*row], "probability": rows[row]} for row in product(*columns)],
        "exact": all(answer["exact"] for answer in answers),
    }
    if rough := [answer["approximation"] for answer in answers if "approximation" in answer]:
        errors = [each["error"] for each in rough]
        whole["approximation"] = {**rough[0], "error": None if None in errors else sum(errors)}
    if exists := [answer["exists"] for answer in answers if "exists" in answer]:
        whole["exists"] = math.prod(exists)
    return whole
