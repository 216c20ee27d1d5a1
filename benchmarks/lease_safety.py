"""Looks for two holders of one channel among real cores under faults: python -m benchmarks.lease_safety

A tick is one round of one node, about 100 ms of its time. The exit status is 1 if there was a conflict, or
if the unsafe control showed none.
"""

import argparse
import sys
from collections import Counter

from tests.sensor_node.lease_storm import Storm

TICKS_A_NETWORK = 50_000


def survey(ticks, first_seed, **options):
    totals = Counter()
    seed = first_seed
    while totals["ticks"] < ticks:
        judge = Storm(seed, **options).run(min(ticks, TICKS_A_NETWORK))
        totals.update(judge.counts)
        totals.update({"networks": 1, "simulated seconds": round(judge.net.now_s)})
        totals["conflicts"] += len(judge.conflicts)
        print(f"seed {seed}: {len(judge.conflicts)} conflicts {judge.conflicts[:1]}", file=sys.stderr)
        seed += 1
    return totals


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    totals = survey(arguments.ticks, arguments.seed)
    for name, count in sorted(totals.items()):
        print(f"{name:34}{count:>10,}")
    control = survey(30_000, arguments.seed, drop_unreachable=True)
    print(f"control, dropping neighbours: {control['conflicts']} conflicts in {control['ticks']:,} ticks")
    sys.exit(bool(totals["conflicts"] or totals["edges in force unjudged"] or not control["conflicts"]))
