"""Turn other programs' MQTT messages into reports."""

from situate.ingest.devices.schema import Source
from situate.ingest.devices.translator import Translator

__all__ = ["Source", "Translator"]
