"""Tries many seeds, and prints one shrunken scenario for each kind of failure.

python -m tests.properties.hunt answers history --first 1000 --seeds 500
python -m tests.properties.hunt scenario.yaml
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from itertools import takewhile
from pathlib import Path

from tests.properties.harness import play
from tests.properties.scenario import Scenario
from tests.properties.shrinking import failure, kind_of, shrink
from tests.properties.streams import PROFILES, draw


def hunt(profile, seeds, show, seconds):
    counts, failures = Counter(), defaultdict(list)
    deadline = time.monotonic() + seconds
    for seed in takewhile(lambda _: time.monotonic() < deadline, seeds):
        counts["seeds"] += 1
        scenario = draw(profile, seed)
        try:
            counts += play(scenario)
        except Exception as error:
            kind = kind_of(error)
            failures[kind].append(seed)
            if len(failures[kind]) <= show:
                small = shrink(scenario, kind)
                print(f"---\n# {profile} seed {seed}: {failure(small)}\n{small}", flush=True)
    print(f"# {profile}: compared {dict(counts)}; failed {dict(failures)}", flush=True)
    return bool(failures)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", nargs="*", default=list(PROFILES), help="profiles or files")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=100, help="how many seeds for each profile")
    parser.add_argument("--show", type=int, default=1, help="scenarios for each kind of failure")
    parser.add_argument("--seconds", type=float, default=3600, help="at most, for each profile")
    args = parser.parse_args()
    failed = False
    for what in args.what:
        if what in PROFILES:
            seeds = range(args.first, args.first + args.seeds)
            failed |= hunt(what, seeds, args.show, args.seconds)
        else:
            print(f"# {what}: compared {dict(play(Scenario.read(Path(what))))}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
