"""Situation assessment with Bayesian networks built from reusable fragments.

The names in `__all__` are the public API. Every other module may change between releases.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from situate.errors import InvalidFile, Refused, SituateError, Unanswerable
    from situate.knowledge.loading.loader import load
    from situate.settings import Budget, HypothesisSettings, Limits, Settings
    from situate.workspace.changes.change import Change
    from situate.workspace.workspace import Workspace

__all__ = [
    "Budget",
    "Change",
    "HypothesisSettings",
    "InvalidFile",
    "Limits",
    "Refused",
    "Settings",
    "SituateError",
    "Unanswerable",
    "Workspace",
    "load",
]
# Loaded on first use, so that commands which infer nothing need not wait for the kernel.
_MODULES = (
    "errors",
    "settings",
    "knowledge.loading.loader",
    "workspace.changes.change",
    "workspace.workspace",
)


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"situate.{module}"), name, None):
            return found
    raise AttributeError(f"module 'situate' has no attribute {name!r}")
