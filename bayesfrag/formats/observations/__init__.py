"""Tables of observations: the plan, the shapes of table, and the doubts about them."""
