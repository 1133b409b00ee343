"""`python stalling.py FOLDER run ...`: the daemon, with work that lasts as long as a test wants.

While FOLDER has a file named after a method below, that method writes its process id there and
does not return. It waits inside SQLite, where Python handles no signal.
"""

import contextlib
import os
import sqlite3
import sys
from pathlib import Path

from situate import Workspace
from situate.cli.main import main


def stalling(method, file):
    def call(*args, **options):
        if file.exists():
            with contextlib.closing(sqlite3.connect(":memory:")) as db:
                file.write_text(str(os.getpid()))
                while file.exists():
                    rows = -1 if method.__name__ == "__init__" else 10_000
                    db.execute(COUNTING, (rows,)).fetchone()
        return method(*args, **options)

    return call


COUNTING = (
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n LIMIT ?) SELECT sum(i) FROM n"
)

if __name__ == "__main__":
    for name in ("__init__", "ask", "surprise", "checkpoint", "reload", "changes"):
        setattr(Workspace, name, stalling(getattr(Workspace, name), Path(sys.argv[1], name)))
    sys.exit(main(sys.argv[2:]))
