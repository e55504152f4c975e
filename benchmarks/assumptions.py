"""How often a fit misses the truth in silence when one assumption is false, and how often clean data draw a warning.

The arguments are the number of data sets in a case, and any words of the titles to keep.
"""

import sys
from collections import Counter

import numpy as np
from measuring import ROOT

sys.path.append(str(ROOT / "tests"))
from false_assumptions import CLEAN, FALSE, outcome

REPLICATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
WORDS = sys.argv[2:] or [""]

for cases in (CLEAN, FALSE):
    print("\n| Data | Missed | Warned | Missed in silence | Commonest warning |\n" + "| --- " * 5 + "|")
    for title in (title for title in cases if any(word in title for word in WORDS)):
        misses, codes = zip(*(outcome(cases[title], seed) for seed in range(REPLICATIONS)), strict=True)
        missed, warned = np.array(misses), np.array([bool(each) for each in codes])
        commonest = Counter(code for each in codes for code in each).most_common(1)
        shares = (f"{np.mean(each):.0%}" for each in (missed, warned, missed & ~warned))
        print(f"| {title} | {' | '.join(shares)} | {f'`{commonest[0][0]}`' if commonest else ''} |", flush=True)
