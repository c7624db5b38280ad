"""The chain of hidden states under `cjs`, `closed` and `open_population`. Internal."""
