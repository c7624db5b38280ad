"""Populations with known truth, and the precision of planned studies. Internal."""
