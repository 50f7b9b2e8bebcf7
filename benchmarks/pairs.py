"""Every pair of the features in tests/pairs.py, on one rank and on two.

    python -m benchmarks.pairs [FEATURE ...] [FEATURE+FEATURE[+FEATURE] ...]

Each pair must conserve energy and give the same result on both, or be refused by name. Given some
features, only their pairs are run; and features that are joined by + are run together. Faults are
printed as they are found, and the exit status is 1 if there are any.
"""

import sys
import tempfile
from contextlib import chdir
from itertools import batched

from tests import pairs

AT_ONCE = 20  # pairs for each start of the two ranks


def main():
    wanted = sys.argv[1:] or list(pairs.FEATURES)
    if unknown := {name for each in wanted for name in each.split("+")} - set(pairs.FEATURES):
        sys.exit(f"no feature {', '.join(unknown)}: choose from {', '.join(pairs.FEATURES)}")
    chosen = [each for each in wanted if "+" in each]
    chosen += [pair for pair in pairs.PAIRS if set(wanted) & set(pair.split("+"))]
    done = refused = faults = 0
    for batch in batched(dict.fromkeys(chosen), AT_ONCE):
        one = {pair: pairs.outcome(pair) for pair in batch}
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            two = pairs.on_ranks(batch, 2)
        for pair in batch:
            found = pairs.faults(pair, one[pair]) + pairs.differences(one[pair], two[pair])
            for fault in found:
                print(f"{pair}: {fault}")
            done, faults = done + 1, faults + len(found)
            refused += isinstance(one[pair], str) and not found
        print(f"{done} pairs, {refused} refused, {faults} faults", flush=True)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
