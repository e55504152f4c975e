"""pelicun's files: inventories, demands, fragilities and consequences."""
