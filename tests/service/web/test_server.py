import asyncio
import contextlib
import json
import socket

import aiohttp
import pytest
from yarl import URL

from situate.errors import SituateError
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.web import stream
from tests.service.web.stage import gone, room, serving, target
from tests.support.waiting import PATIENCE

HALL = "?variable=Occupied&arg=hall"
PATHS = ["/", "/healthz", "/metrics", "/static/main.js", "/api/events"]
PATHS += ["/api/earlier?before=1", "/api/starter"]
PATHS += [f"/api/{part}{HALL}" for part in ("history", "explain", "suggest", "network")]


@pytest.fixture
def board():
    board = DashboardState()
    board.publish([room("hall")])
    return board


@pytest.fixture
async def http():
    async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
        yield session


async def status(http, url, headers=None, method="GET", **options):
    async with http.request(method, url, headers=headers, **options) as response:
        return response.status


async def statuses(http, url, headers=None):
    return {await status(http, url + path, headers) for path in PATHS}


async def events(response):
    buffer = b""
    async for data in response.content.iter_any():
        *whole, buffer = (buffer + data).split(b"\n\n")
        for event in whole:
            yield json.loads(event.removeprefix(b"data: "))


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "[::]", ""])
@pytest.mark.parametrize("token", [None, "", " \n"])
async def test_an_open_address_needs_a_token(host, token, monkeypatch):
    monkeypatch.delattr("aiohttp.web.TCPSite")  # even a failure of this test binds nothing
    with pytest.raises(SituateError, match="needs a token"):
        await serving(host=host, token=token).__aenter__()


async def test_a_port_in_use_is_named():
    async with serving() as url:
        port = URL(url).port
        with pytest.raises(SituateError, match=rf"127.0.0.1:{port}: .*in use"):
            await serving(port=port).__aenter__()


async def test_health_and_metrics(http):
    state = [True, {"broker": "connected"}]
    async with serving(host="localhost", health=lambda: state, metrics=lambda: b"up 1\n") as url:
        assert await (await http.get(url + "/healthz")).json() == {"broker": "connected"}
        state[0] = False
        assert await status(http, url + "/healthz") == 503
        metrics = await http.get(url + "/metrics")
        assert (metrics.content_type, await metrics.text()) == ("text/plain", "up 1\n")


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({}, 200),
        ({"Host": "LOCALHOST:9"}, 200),
        ({"Host": "[::1]:9"}, 200),
        ({"Host": "home.test"}, 200),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ({"Origin": "https://home.test"}, 200),
        ({"Host": "other.test"}, 403),
        ({"Host": "localhost.other.test"}, 403),
        ({"Host": "[broken"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9", "Origin": "http://localhost:10"}, 403),
    ],
)
async def test_host_and_origin_are_checked_on_every_path(http, board, headers, expected):
    async with serving(board, allowed_hosts=["Home.test:443"]) as url:
        assert await statuses(http, url, headers) == {expected}


async def test_another_site_may_link_to_the_page_and_to_nothing_else(http, board):
    async with serving(board) as url:
        found = [await status(http, url + p, {"Sec-Fetch-Site": "cross-site"}) for p in PATHS]
    assert found == [200] + [403] * (len(PATHS) - 1)


async def test_a_token_guards_every_path(http, board):
    async with serving(board, token="sésame\n") as url:
        assert await statuses(http, url) == {401}
        assert await statuses(http, url, {"Authorization": "Bearer sesame"}) == {401}
        assert await statuses(http, url, {"Authorization": "Bearer sésame"}) == {200}
        for wrong in ({"token": "é"}, {}, b"\xff"):
            assert await status(http, url, method="POST", data=wrong) == 401
        assert await status(http, url, method="POST", data={"token": "sésame"}) == 200
        assert await statuses(http, url) == {200}
    async with serving(board, token="sésame") as url:
        assert await statuses(http, url) == {200}
    async with serving(board, token="changed") as url:
        assert await statuses(http, url) == {401}


async def test_nothing_can_be_written_and_only_the_page_can_be_read(http, board):
    async with serving(board) as url:
        for method in ("POST", "PUT", "DELETE"):
            assert {await status(http, url + path, method=method) for path in PATHS[1:]} == {405}
        assert await status(http, url + "/api/story/pause", method="POST") == 404  # the demo's
        for name in ("../server.py", "%2e%2e/server.py", "missing.js"):
            assert await status(http, URL(f"{url}/static/{name}", encoded=True)) == 404


async def test_responses_carry_a_strict_policy_and_files_are_revalidated(http, board):
    async with serving(board) as url:
        for path in [*PATHS, "/missing"]:
            async with http.get(url + path) as response:
                policy = response.headers["Content-Security-Policy"]
                assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        tag = (await http.head(url)).headers["ETag"]
        assert await status(http, url, {"If-None-Match": tag}) == 304


async def test_browsers_ask_only_set_questions_about_published_targets(http, board):
    args = ["a/b&c=d", "<é> +"]
    board.publish([target("Near", args, {"yes": 1.0})])
    fields = [("variable", "Near"), *[("arg", arg) for arg in args], ("steps", "5"), ("time", "0")]
    async with serving(board) as url:
        answer = await (await http.get(url + "/api/network", params=fields)).json()
        assert answer["asked"] == {"variable": "Near", "args": args, "network": True, "steps": 5}
        assert await status(http, url + "/api/explain?variable=Occupied&arg=attic") == 404
        for steps in ("0", "21", "x", ""):
            assert await status(http, f"{url}/api/network{HALL}&steps={steps}") == 400


async def test_the_stream_sends_everything_and_then_changes(http, board):
    board.publish([room(f"r{i}") for i in range(599)])
    board.accepted({"id": 10**30, "value": "\udc80", "time": float("nan")})
    async with serving(board) as url, http.get(url + "/api/events") as response:
        pushed = events(response)
        first = [await anext(pushed) for _ in range(3)]
        assert [event["more"] for event in first] == [True, True, False]
        assert len({row[2][0] for event in first for row in event["entries"]}) == 600
        assert first[0]["feeds"]["accepted"]["items"][0]["id"] == str(10**30)
        board.publish([room("hall", 0.25), gone(room("r7"))])
        change = await anext(event async for event in pushed if event["entries"])
        assert change["removed"] == [["posterior", "Occupied", ["r7"]]]
        assert [row[3]["posterior"]["yes"] for row in change["entries"]] == [0.25]


@contextlib.asynccontextmanager
async def serving_a_stalled_browser(board):
    loop = asyncio.get_running_loop()
    board.publish([room(f"r{i}", padding="x" * 2000) for i in range(10_000)])  # past any buffer
    async with serving(board) as url:
        with socket.socket() as stalled:
            stalled.setblocking(False)
            await loop.sock_connect(stalled, ("127.0.0.1", URL(url).port))
            await loop.sock_sendall(stalled, b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert await loop.sock_recv(stalled, 12) == b"HTTP/1.1 200"
            yield url


async def test_a_browser_that_stops_reading_holds_up_nobody(http, board, monkeypatch):
    monkeypatch.setattr(stream, "BROWSERS", 2)
    monkeypatch.setattr(stream, "STALLED", 1000)
    monkeypatch.setattr(stream, "SHARE", 1.0)
    async with serving_a_stalled_browser(board) as url, http.get(url + "/api/events") as response:
        assert await status(http, url + "/api/events") == 503
        board.set_status({"kb": "new"})
        await anext(e async for e in events(response) if e.get("status") == {"kb": "new"})


async def test_a_browser_that_stops_reading_is_dropped(http, board, monkeypatch):
    monkeypatch.setattr(stream, "BROWSERS", 1)
    monkeypatch.setattr(stream, "STALLED", 0.2)
    monkeypatch.setattr(stream, "SHARE", 1.0)
    async with serving_a_stalled_browser(board) as url, asyncio.timeout(PATIENCE):
        while (code := await status(http, url + "/api/events")) == 503:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    assert code == 200


async def test_the_server_stops_with_streams_and_questions_open(http, board):
    asked = asyncio.Event()

    async def never(question, _encode):
        asked.set()
        await asyncio.Future()

    async with asyncio.timeout(30), serving(board, ask=never) as url:
        response = await http.get(url + "/api/events")
        question = asyncio.create_task(status(http, f"{url}/api/explain{HALL}"))
        await asked.wait()
    for request in (question, response.read()):
        with pytest.raises(aiohttp.ClientError):
            await request


async def test_malformed_http_is_refused_quietly(caplog):
    async with serving() as url:
        reader, writer = await asyncio.open_connection("127.0.0.1", URL(url).port)
        writer.write(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert not caplog.records
