"""Fitting a knowledge base that is given as text."""

import yaml

from situate.authoring.fitting.learning import Learner
from situate.settings import Settings

SETTINGS = Settings()
START = 1_772_352_000


def report(variable, entity, value, step=None):
    dated = {} if step is None else {"time": START + 60 * step}
    return {"variable": variable, "args": [entity], "value": value, **dated}


def fit(text, reports, settings=SETTINGS, **options):
    learner = Learner({"kb.yaml": text if isinstance(text, bytes) else text.encode()}, settings)
    for message in reports:
        learner.report(message)
    return learner.fit(**options)


def written(result, fragment, term):
    """What the learned file says of one resident, read by another parser than Situate's."""
    return yaml.safe_load(result.files["kb.yaml"])["fragments"][fragment]["resident"][term]
