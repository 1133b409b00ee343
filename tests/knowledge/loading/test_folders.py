import os

import pytest

from situate.errors import InvalidFile
from situate.knowledge.loading.folders import read_folder, version_of
from situate.settings import Limits


def write(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(name)


def found(root):
    return [os.path.relpath(path, root) for path in read_folder(root)]


def test_which_files_belong(tmp_path):
    write(tmp_path, "b.yml", "a/c.yaml", ".d.yaml", ".git/e.yaml", "f.test.yaml", "b.yml~", "g.txt")
    assert found(tmp_path) == ["a/c.yaml", "b.yml"]


def test_a_config_map_is_read_once(tmp_path):
    write(tmp_path, "..2026/a.yaml", "..2026/sub/b.yaml")
    (tmp_path / "..data").symlink_to("..2026")
    (tmp_path / "a.yaml").symlink_to("..data/a.yaml")
    (tmp_path / "sub").symlink_to("..data/sub")
    assert found(tmp_path) == ["a.yaml", "sub/b.yaml"]


def test_symlink_loops_end(tmp_path):
    write(tmp_path, "sub/a.yaml")
    (tmp_path / "sub/up").symlink_to("..")
    (tmp_path / "self").symlink_to("self")
    assert found(tmp_path) == ["sub/a.yaml"]


def test_what_cannot_be_read_is_an_error(tmp_path):
    with pytest.raises(InvalidFile, match="No such file"):
        read_folder(tmp_path / "absent")
    with pytest.raises(InvalidFile, match=r"no \*\.yaml"):
        read_folder(tmp_path)
    write(tmp_path, "large.yaml")
    os.mkfifo(tmp_path / "pipe.yaml")
    (tmp_path / "gone.yaml").symlink_to("absent")
    with pytest.raises(InvalidFile) as caught:
        read_folder(tmp_path, Limits(file_bytes=3))
    assert len(caught.value.problems) == 3


def test_the_version_depends_on_content_not_location():
    version = version_of({"kb/a.yaml": b"1", "kb/s/b.yaml": b"2"})
    assert version == version_of({"/etc/x/s/b.yaml": "2", "/etc/x/a.yaml": "1"})
    assert version != version_of({"kb/a.yaml": b"12", "kb/s/b.yaml": b""})
