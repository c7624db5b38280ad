"""The parts that a column can play, and the check of every guess about them."""
