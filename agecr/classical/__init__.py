"""Closed-form estimators, a file each. Internal."""
