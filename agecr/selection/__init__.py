"""Ranking, testing and averaging models, and setting estimators side by side. Internal."""
