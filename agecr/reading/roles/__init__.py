"""Which column plays which part: the choice, and its record."""
