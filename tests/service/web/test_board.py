import random

import pytest

from situate import Change
from situate.service.monitoring import dashboard_state as limits
from situate.service.monitoring.dashboard_state import DashboardState
from tests.service.web.stage import gone, room, target


def at(minute):
    return f"1970-01-01T{minute // 60:02}:{minute % 60:02}:00Z"


def history(board, change):
    return board.entry(change[:3]).history.as_json()


@pytest.mark.parametrize("seed", range(10))
def test_a_reader_that_looks_now_and_then_ends_with_the_whole_board(seed, monkeypatch):
    monkeypatch.setattr(limits, "REMOVALS", 5)
    rng, board = random.Random(seed), DashboardState()
    truth, copy, seen, resets = {}, {}, None, 0
    for _ in range(2000):
        change = room(f"r{rng.randrange(12)}", rng.random())
        if rng.random() < 0.4:
            change = gone(change)
            truth.pop(change[:3], None)
        else:
            truth[change[:3]] = change.payload
        board.publish([change])
        if rng.random() < 0.1:
            update = board.since(seen)
            resets += update.reset
            copy = {k: v for k, v in copy.items() if not update.reset and k not in update.removed}
            copy |= {entry.key: entry.payload for entry in update.entries}
            seen = update.revision
            assert copy == truth
    assert 1 < resets < 100  # it caught up in both ways


def test_a_reader_gets_only_the_latest_of_what_changed():
    board = DashboardState()
    board.publish([room("hall"), room("shed")])
    board.set_status({"kb": "a"})
    seen = board.revision
    board.publish([room("hall", p / 100) for p in range(50)])
    board.set_status({"kb": "a"})
    update = board.since(seen)
    assert [entry.payload["posterior"]["yes"] for entry in update.entries] == [0.49]
    assert (update.reset, update.status, update.feeds) == (False, None, {})


def test_history_has_one_row_for_each_moment_and_follows_time_backwards():
    board = DashboardState()
    for minute, p in [(1, 0.1), (2, 0.2), (2, 0.25), (5, 0.5), (4, 0.4)]:
        board.publish([room("hall", p, time=at(minute))])
    found = history(board, room("hall"))
    assert (found["clock"], found["times"]) == ("answers", [60, 120, 240])
    assert found["series"][1] == [0.1, 0.25, 0.4]


def test_a_timeless_target_is_charted_by_the_wall_clock():
    board = DashboardState(iter([100.2, 100.7, 103.0]).__next__)
    for p in (0.1, 0.2, 0.3):
        board.publish([room("hall", p)])
    found = history(board, room("hall"))
    assert (found["clock"], found["times"], found["series"][1]) == ("wall", [100, 103], [0.2, 0.3])


def test_history_keeps_its_columns_through_errors_and_new_states():
    board = DashboardState(iter(range(9)).__next__)
    first = target("GroupOf", ["a"], {"none": 0.5, "g": 0.5})
    unanswered = first._replace(payload={"error": {"code": "incomplete"}})
    board.publish([first])
    board.publish([unanswered])
    board.publish([target("GroupOf", ["a"], {"none": 0.1, "f": 0.2, "g": 0.7})])
    found = history(board, first)
    assert dict(zip(found["states"], found["series"], strict=True)) == {
        "none": [0.5, None, 0.1],
        "f": [None, None, 0.2],
        "g": [0.5, None, 0.7],
    }


def test_an_error_between_dated_answers_is_a_gap_that_erases_nothing():
    board = DashboardState()
    unanswered = room("hall")._replace(payload={"error": {"code": "incomplete"}})
    board.publish([unanswered, room("hall", 0.1, time=at(1)), unanswered])
    board.publish([room("hall", 0.3, time=at(3))])
    assert history(board, unanswered)["series"][1] == [0.1, None, 0.3]


def test_history_is_bounded_for_one_target_and_shared_among_many(monkeypatch):
    board = DashboardState()
    board.publish([room("hall", time=at(minute)) for minute in range(1000)])
    assert history(board, room("hall"))["times"] == [60 * m for m in range(280, 1000)]
    monkeypatch.setattr(limits, "HISTORY_NUMBERS", 3000)
    board.publish([room(f"r{i}") for i in range(99)] + [room("hall", time=at(1000))])
    assert len(history(board, room("hall"))["times"]) == 10


def test_history_says_when_an_answer_was_inexact_and_how_likely_its_entity_was():
    board = DashboardState()
    marks = [{"exists": 0.6}, {"exists": 0.7, "exact": False}, {"exists": 0.8}]
    board.publish([room("hall", time=at(minute), **each) for minute, each in enumerate(marks)])
    found = history(board, room("hall"))
    assert (found["states"], found["series"][1]) == (("no", "yes"), [0.8] * 3)
    assert (found["exists"], found["inexact"]) == ([0.6, 0.7, 0.8], [None, 1, None])


def test_published_groups_differ_in_colour_and_one_that_returns_has_its_own():
    board = DashboardState()
    groups = [Change("hypothesis", f"g{i}", (), {"exists": 0.6}) for i in range(30)]
    board.publish(groups[:8])
    first = board.colours.get("g3")
    for old, new in zip(groups[3:], groups[8:], strict=False):
        board.publish([gone(old), new])
        shown = [entry.key[1] for entry in board.since(None).entries]
        assert len(set(map(board.colours.get, shown))) == 8
    board.publish([groups[3]])
    assert board.colours.get("g3") == first


def test_histories_that_no_longer_move_give_way_to_new_targets(monkeypatch):
    monkeypatch.setattr(limits, "HISTORY_NUMBERS", 6000)
    board = DashboardState()
    for i in range(200):
        board.publish([room(f"r{i}", time=at(minute)) for minute in range(100)])
    held = sum(3 * len(history(board, room(f"r{i}"))["times"]) for i in range(200))
    assert held <= 2 * 6000


def test_only_the_likeliest_of_very_many_states_are_charted():
    board = DashboardState()
    wide = target("Count", [], {str(i): i / 4950 for i in range(100)})
    board.publish([wide])
    assert history(board, wide)["states"] == tuple(map(str, range(84, 100)))


def test_a_hypothesis_and_a_target_may_share_a_name():
    board = DashboardState()
    board.publish([target("A", [], {"x": 1.0}), Change("hypothesis", "A", (), {"exists": 0.6})])
    assert len(board.since(None).entries) == 2


def test_feeds_are_bounded_in_length_and_in_size():
    board = DashboardState()
    for i in range(250):
        board.accepted({"id": i, "likelihood": dict.fromkeys(map(str, range(500)), 1), "x": 1})
        board.refused({"error": {"code": "bad", "message": "m" * 10**5}, "payload": "p" * 10**5})
    board.surprising({"variable": "Motion"}, 0.001)
    feeds = board.since(None).feeds
    assert feeds["accepted"]["total"] == 250
    assert [item["id"] for item in feeds["accepted"]["items"]] == list(range(249, 149, -1))
    assert feeds["accepted"]["items"][0]["likelihood"] == "500 candidates"
    assert len(feeds["refused"]["items"][0]["message"]) == limits.TEXT_LENGTH
    assert feeds["surprising"]["items"][0]["probability"] == 0.001
