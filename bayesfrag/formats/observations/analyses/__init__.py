"""Tables of structural analyses: a run in each row, or the columns of each record side by side."""
