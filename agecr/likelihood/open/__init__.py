"""The parts of `open_population`. Internal."""
