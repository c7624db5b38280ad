"""Ranking, testing and averaging fitted models, and `sensitivity`. Internal."""
