"""`python -m benchmarks.faults`: 100 SIGKILLs during a stream, for each broker and kind of report.

RabbitMQ is tried if Debian's package is installed, and Aedes if SITUATE_AEDES names a folder in
which `npm install aedes` has been run. It fails if a report is lost, or a dated one counts twice.
"""

import argparse
import contextlib
import sys
import tempfile
from pathlib import Path

from tests.support.brokers import BROKERS, Aedes
from tests.support.faults import run_undated_with_kills, run_with_kills


def dated(*arguments) -> tuple[str, bool]:
    result = run_with_kills(*arguments)
    text = (
        f"{result['sent']:,} reports sent, {result['accepted']:,} accepted against "
        f"{result['expected']:,} undisturbed, worst difference in a posterior {result['worst']:.1e}"
    )
    return text, result["accepted"] == result["expected"] and result["worst"] <= 1e-9


def undated(folder, broker, *arguments) -> tuple[str, bool]:
    result = run_undated_with_kills(folder, broker, *arguments)
    # A repeat can hide a loss, which then shows as disorder. Only Aedes reorders by itself.
    hidden = 0 if isinstance(broker, Aedes) else result["out_of_order"]
    text = (
        "{confirmed:,} reports confirmed, {lost:,} lost, {twice:,} counted twice, "
        "{out_of_order:,} out of order"
    )
    return text.format(**result), not (result["lost"] or hidden)


def main() -> int:
    kinds = {"dated": dated, "undated": undated}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--broker", choices=BROKERS, help="left out, all that are installed")
    parser.add_argument("--reports", choices=kinds, help="left out, both")
    args = parser.parse_args()
    failed = False
    for name in [args.broker] if args.broker else BROKERS:
        make, installed = BROKERS[name]
        if not installed:
            print(f"{name}: not installed")
            failed |= bool(args.broker)
            continue
        for kind in [args.reports] if args.reports else kinds:
            with contextlib.ExitStack() as stack:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                broker = stack.enter_context(make(folder / name))
                text, passed = kinds[kind](folder, broker, args.kills, args.seed)
            print(f"{name}, {kind}: {args.kills} kills, {text}", flush=True)
            failed |= not passed
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
