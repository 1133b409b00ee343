"""`python dying.py MOMENT run ...`: the daemon, but it is sent SIGKILL at the worst moment."""

import os
import signal
import sys

from situate import Workspace
from situate.cli.main import main
from situate.service.mqtt.acknowledgements import Acknowledgements
from situate.service.pipeline.intake import Intake
from situate.service.storage.journal import Journal

DAEMON = os.getpid()  # checkpoints are written by a child


def die(*_):
    os.kill(DAEMON, signal.SIGKILL)
    os.kill(os.getpid(), signal.SIGKILL)


def in_checkpoint(journal, data):
    def half_written(descriptor):
        os.ftruncate(descriptor, len(data) // 2)
        die()

    os.fsync = half_written
    write_checkpoint(journal, data)


def in_reload(workspace, kb):
    die(reload(workspace, kb))


def has_news(batch):
    return any(d.qos and not (d.retained or d.repeat or d.topic.endswith("/query")) for d in batch)


def before_acknowledging(acknowledgements, batch):
    if has_news(batch):
        die()
    committed(acknowledgements, batch)


def before_committing(intake, workspace, batch, *more):
    taken = take(intake, workspace, batch, *more)
    if has_news(batch):
        die()
    return taken


if __name__ == "__main__":
    write_checkpoint, reload = Journal.write_checkpoint, Workspace.reload
    take, committed = Intake.take, Acknowledgements.committed
    setattr(
        *{
            "checkpoint": (Journal, "write_checkpoint", in_checkpoint),
            "reload": (Workspace, "reload", in_reload),
            "acknowledge": (Acknowledgements, "committed", before_acknowledging),
            "commit": (Intake, "take", before_committing),
        }[sys.argv[1]]
    )
    sys.exit(main(sys.argv[2:]))
