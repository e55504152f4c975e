"""The most that may be asked for. Each lies far above real use, and stops a slip of the hand from running for days.

docs/limits.md states them, beside those of each kind of file.
"""

MOST_DRAWS = 10_000_000
MOST_CHAINS = 1000
MOST_TUNING_STEPS = 10_000_000  # of all chains together
MOST_REPLICATIONS = 1_000_000
MOST_SIMULATED_UNITS = 10_000_000  # the specimens or surveyed units of one replication
MOST_SIMULATED_GROUPS = 10_000
MOST_SPECIMENS_AT_NEXT_DEMAND = 10_000
USUAL_DIAGRAM_NODES = 25_000_000  # the default limit on a system's decision diagram
MOST_DIAGRAM_NODES = 1_000_000_000  # how far that limit may be raised
MOST_SYSTEM_DRAWS = 20_000
