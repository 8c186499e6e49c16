"""`make bench`: the figures of docs/figures.md. `python -m tests.benchmarks NAME...` runs only some."""

import sys

from tests.benchmarks import accuracy, alerts, history, report, speed

MODULES = (speed, accuracy, alerts, report, history)
BENCHMARKS = {name: function for module in MODULES for name, function in module.BENCHMARKS.items()}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"unknown: {', '.join(unknown)}; known: {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}", flush=True)
        for line in BENCHMARKS[name]():
            print(f"  {line}", flush=True)
