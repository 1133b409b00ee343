"""Turn other programs' MQTT messages into reports."""

from situate.service.sources.schema import Source
from situate.service.sources.translator import Translator

__all__ = ["Source", "Translator"]
