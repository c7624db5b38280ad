"""The parts that a column can play: their usual names, and what their values look like."""
