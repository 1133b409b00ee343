"""Which files make up a knowledge base, and the hash that names their version."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Iterator, Mapping
from itertools import takewhile
from pathlib import Path, PurePath

from situate.errors import InvalidFile, Place, Problem
from situate.knowledge.syntax.documents import too_large
from situate.settings import Limits

_SUFFIXES = (".yaml", ".yml")
TEST_SUFFIXES = (".test.yaml", ".test.yml")


def read_folder(folder: str | Path, limits: Limits = Limits()) -> dict[str, bytes]:  # noqa: B008
    """The content of each file of a knowledge base, by its path. One file may stand for it."""
    files: dict[str, bytes] = {}
    problems: list[Problem] = []
    for path in sorted(_walk(Path(folder), problems)):
        try:
            with open(path, "rb") as stream:
                size = os.fstat(stream.fileno()).st_size
                if size > limits.file_bytes:
                    problems += too_large(str(path), limits).problems
                else:
                    files[str(path)] = stream.read(min(2 * size + 65_536, limits.file_bytes + 1))
        except OSError as error:
            problems.append(_unreadable(path, error))
    if not files and not problems:
        problems.append(Problem(Place(str(folder)), "the folder has no *.yaml or *.yml file"))
    if problems:
        raise InvalidFile(problems)
    return files


def version_of(files: Mapping[str, bytes | str]) -> str:
    """A hash of the files' contents and names, wherever their folder is."""
    paths = {name: PurePath(name).parts for name in files}
    levels = zip(*(parts[:-1] for parts in paths.values()), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    digest = hashlib.sha256()
    for name in sorted(files, key=paths.__getitem__):
        content = files[name]
        data = content.encode(errors="surrogatepass") if isinstance(content, str) else content
        digest.update(ascii((paths[name][shared:], len(data))).encode())
        digest.update(data)
    return digest.hexdigest()[:16]


def _walk(root: Path, problems: list[Problem]) -> Iterator[Path]:
    # Following each inode once ends symlink loops, and reads a file with two names once.
    seen: set[tuple[int, int]] = set()
    pending = [root]
    while pending:
        path = pending.pop()
        name = path.name.lower()
        wanted = path is root or (name.endswith(_SUFFIXES) and not name.endswith(TEST_SUFFIXES))
        try:
            status = path.stat()
        except OSError as error:
            if wanted:
                problems.append(_unreadable(path, error))
            continue
        is_folder = stat.S_ISDIR(status.st_mode)
        if not (is_folder or wanted) or (status.st_dev, status.st_ino) in seen:
            continue
        if status.st_ino:  # some file systems number nothing
            seen.add((status.st_dev, status.st_ino))
        if is_folder:
            try:
                names = sorted(os.listdir(path), reverse=True)
            except OSError as error:
                problems.append(_unreadable(path, error))
            else:
                pending += [path / each for each in names if not each.startswith(".")]
        elif stat.S_ISREG(status.st_mode):
            yield path
        else:
            problems.append(Problem(Place(str(path)), "this is not a regular file"))


def _unreadable(path: Path, error: OSError) -> Problem:
    return Problem(Place(str(path)), f"cannot be read: {error.strerror}")
