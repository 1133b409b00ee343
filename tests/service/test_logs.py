import structlog

from situate.service.logs import FloodLimit


def test_a_flood_of_one_error_is_held_back_and_counted():
    now = 0
    limit = FloodLimit(burst=3, period=60, clock=lambda: now)

    def passed(code, level="warning"):
        try:
            return limit(None, level, {"event": "refused", "code": code})
        except structlog.DropEvent:
            return None

    assert sum(passed("malformed") is not None for _ in range(100)) == 3
    assert passed("limit") and passed("malformed", "info")
    now = 61
    assert passed("malformed")["suppressed"] == 97
    assert "suppressed" not in passed("malformed")
