"""`python dying.py MOMENT run ...`: the daemon, but it is sent SIGKILL at the worst moment."""

import os
import signal
import sys

from situate import Workspace
from situate.cli.main import main
from situate.service.mqtt.connection import Connection
from situate.service.storage.journal import Journal


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def in_checkpoint(journal, data):
    def half_written(descriptor):
        os.ftruncate(descriptor, len(data) // 2)
        die()

    os.fsync = half_written
    write_checkpoint(journal, data)


def in_reload(workspace, kb):
    die(reload(workspace, kb))


def before_acknowledging(link, delivery):
    if delivery.mid and b"variable" in delivery.payload:
        die()
    acknowledge(link, delivery)


def before_committing(journal, name, value):
    if name == "receipts" and journal.connection.in_transaction:
        die()
    set_note(journal, name, value)


if __name__ == "__main__":
    write_checkpoint, set_note = Journal.write_checkpoint, Journal.set_note
    reload, acknowledge = Workspace.reload, Connection.acknowledge
    setattr(
        *{
            "checkpoint": (Journal, "write_checkpoint", in_checkpoint),
            "reload": (Workspace, "reload", in_reload),
            "acknowledge": (Connection, "acknowledge", before_acknowledging),
            "commit": (Journal, "set_note", before_committing),
        }[sys.argv[1]]
    )
    sys.exit(main(sys.argv[2:]))
