"""The ways in which files really get saved, against the real file system."""

import asyncio
import contextlib
import shutil
import subprocess

import pytest

from situate.knowledge.loading.folders import read_folder
from situate.service.reload import watching
from situate.service.reload.watching import Watcher
from tests.support.rooms import write_rooms
from tests.support.waiting import PATIENCE


async def in_place(kb, text):
    (kb / "rooms.yaml").write_text(text)


async def by_rename(kb, text):
    (kb / ".rooms.swp").write_text(text)
    (kb / ".rooms.swp").rename(kb / "rooms.yaml")


async def truncate_then_write(kb, text):
    with (kb / "rooms.yaml").open("w") as file:
        await asyncio.sleep(0.2)
        file.write(text)


async def git_checkout(kb, text):
    def git(*words, **options):
        command = ["git", "-C", kb, *words]
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    git("init")
    blob = git("hash-object", "-w", "--stdin", input=text).strip()
    tree = git("mktree", input=f"100644 blob {blob}\trooms.yaml\n").strip()
    git("checkout", tree, "--", ".")


async def config_map(kb, text):
    write_rooms(kb / f"..{text}", text)
    (kb / "..data_tmp").symlink_to(f"..{text}")
    (kb / "..data_tmp").rename(kb / "..data")


async def replaced_folder(kb, text):
    new = write_rooms(kb.with_name("new"), text)
    kb.rename(kb.with_name(f"before-{text}"))
    new.rename(kb)


async def recreated_folder(kb, text):
    shutil.rmtree(kb)
    await asyncio.sleep(0.2)
    write_rooms(kb, text)


async def swapped_link(kb, text):
    kb.with_name("link").symlink_to(write_rooms(kb.with_name(text), text))
    kb.with_name("link").rename(kb)


SAVES = [in_place, by_rename, truncate_then_write, git_checkout, config_map]
SAVES += [replaced_folder, recreated_folder, swapped_link]


@contextlib.asynccontextmanager
async def following(kb):
    """A queue of the versions found, and a list with an entry for each reading."""
    found, readings = asyncio.Queue(), []

    def read():
        readings.append(kb)
        return read_folder(kb)

    async def follow():
        async for files in Watcher(kb, read, read_folder(kb)).changes():
            found.put_nowait(files if isinstance(files, str) else list(files.values()))

    task = asyncio.create_task(follow())
    yield found, readings
    task.cancel()
    await asyncio.wait([task])


@pytest.mark.parametrize("save", SAVES)
async def test_events_alone_find_each_save_once(save, tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "RESCAN", 1000)
    monkeypatch.setattr(watching, "_GRACE", 3)  # the test may be paused in the middle of a save
    kb = tmp_path / "kb"
    if save is swapped_link:
        await save(kb, "first")
    elif save is config_map:
        await save(kb, "first")
        (kb / "rooms.yaml").symlink_to("..data/rooms.yaml")
    else:
        write_rooms(kb, "first")
    async with following(kb) as (found, _):
        for text in ("second", "third"):
            await asyncio.sleep(0.2)
            await save(kb, text)
            assert await asyncio.wait_for(found.get(), PATIENCE) == [text.encode()]


async def test_reading_does_not_wake_the_watcher(rooms, monkeypatch):
    monkeypatch.setattr(watching, "RESCAN", 1000)
    async with following(rooms) as (found, readings):
        (rooms / "journal.log").write_text("not part of it")
        await asyncio.sleep(0.6)
    assert len(readings) <= 1 and found.empty()


async def test_a_rescan_finds_what_raises_no_event(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "RESCAN", 0.1)
    elsewhere = write_rooms(tmp_path / "far" / "away", "first")
    (tmp_path / "kb").mkdir()
    (tmp_path / "kb" / "rooms.yaml").symlink_to(elsewhere / "rooms.yaml")
    async with following(tmp_path / "kb") as (found, _):
        await asyncio.sleep(0.2)
        write_rooms(elsewhere, "second")
        assert await asyncio.wait_for(found.get(), PATIENCE) == [b"second"]
