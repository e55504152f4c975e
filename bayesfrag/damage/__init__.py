"""Buildings, demands, the sampling kernel and exact counts."""
