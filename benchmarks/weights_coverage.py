"""How often 90% intervals on the weights cover a fixed truth. The argument is the number of data sets in a cell."""

import itertools
import sys

import numpy as np
from measuring import ROOT

sys.path.append(str(ROOT / "tests"))
from nested_study import TRUTH, trial

REPLICATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 100


def listed(values, form):
    return ", ".join(format(value, form) for value in values)


print("| Data | Types | β | Covered | Mean | Mean by ANOVA | Error | Error by ANOVA | Warned |")
print("| --- " * 9 + "|")
for kind, types, beta in itertools.product(("capacities", "counts"), (1, 3, 8), (0.05, 0.2, 0.4, 1.2)):
    covered, means, classical, warned = [], [], [], []
    for seed in range(REPLICATIONS):
        fit, by_anova = trial(kind, types, beta, seed)
        low, high = np.quantile(fit.weights, [0.05, 0.95], axis=0)
        covered.append((low < TRUTH) & (high > TRUTH))
        means.append(fit.weights.mean(axis=0))
        classical.append(by_anova)
        codes = {notice.code for notice in fit.notices} - {"not-converged"}  # the chains are short on purpose
        warned.append(bool(codes))
        if codes:
            print(kind, types, beta, seed, *codes, file=sys.stderr)
    errors = [np.sqrt(np.mean((np.array(each) - TRUTH) ** 2)) for each in (means, classical)]
    cells = [kind, types, beta, listed(np.mean(covered, axis=0), ".0%")]
    cells += [listed(np.mean(each, axis=0), ".2f") for each in (means, classical)]
    cells += [f"{errors[0]:.3f}", f"{errors[1]:.3f}", f"{np.mean(warned):.0%}"]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
