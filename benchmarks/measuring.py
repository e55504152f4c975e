"""What the benchmarks share: timers, made-up data's scratch folder, and the peers."""

import logging
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)


def timed(work):
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def warm(work, times=5):
    """The median seconds of some calls, after one that is not counted."""
    work()
    return float(np.median([timed(work)[0] for _ in range(times)]))


def megabytes():
    """This process's peak resident memory. Linux's own figure leaves out what a parent held before exec."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(*words, **environment):
    """The numbers that this same script prints when given these arguments."""
    command = [sys.executable, sys.argv[0], *map(str, words)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=os.environ | environment)
    return [float(word) for word in done.stdout.split()]


def nutpie_sampler(model):
    """A call that samples a hand-written model, 4 chains of 1,000 draws, as a PyMC user would."""
    import pymc as pm

    return lambda **options: pm.sample(
        model=model, nuts_sampler="nutpie", chains=4, random_seed=1, progressbar=False, **options
    )


def worst_ess(trace, names):
    """The least bulk or tail effective sample size, by the rule that bayesfrag applies to itself."""
    import xarray as xr

    from bayesfrag.capacity.convergence import convergence

    return convergence(xr.Dataset({name: trace["posterior"][name] for name in names}))[1]


def as_process(work):
    """The seconds on the clock and of the processor that the processes started by a call take, and its result."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, result = timed(work)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, result
