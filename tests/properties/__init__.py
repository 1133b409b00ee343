"""Random knowledge bases and report streams, with every answer held against the oracle.

SITUATE_SEEDS sets how many seeds each property tries, and SITUATE_FIRST_SEED the first of them.
A failure prints a shrunken scenario. Save it under `regressions/` to keep it as a test, or
run it again with `python -m tests.properties.hunt FILE`.
"""
