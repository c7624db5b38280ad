"""Tests of the assumptions of a fitted regression. Internal."""
