"""`python -m benchmarks.faults`: 100 SIGKILLs during a stream, on each broker."""

import argparse
import contextlib
import sys
import tempfile
from pathlib import Path

from tests.support.brokers import Embedded, Mosquitto
from tests.support.faults import run_with_kills


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--broker", choices=["mosquitto", "embedded"], help="left out, both")
    args = parser.parse_args()
    failed = False
    for name in [args.broker] if args.broker else ["mosquitto", "embedded"]:
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            broker = Embedded()
            if name == "mosquitto":
                broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
            result = run_with_kills(folder, broker, args.kills, args.seed)
        print(
            f"{name}: {args.kills} kills, {result['sent']:,} reports sent, "
            f"{result['accepted']:,} accepted against {result['expected']:,} undisturbed, "
            f"worst difference in a posterior {result['worst']:.1e}"
        )
        failed |= result["accepted"] != result["expected"] or result["worst"] > 1e-9
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
