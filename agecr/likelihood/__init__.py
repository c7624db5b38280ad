"""Cormack-Jolly-Seber and closed-population models, on one optimiser. Internal."""
