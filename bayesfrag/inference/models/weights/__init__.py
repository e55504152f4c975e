"""The hierarchical model that splits capacity variance into weights (Baker et al. 2023)."""
