"""A fitted regression as notes, predictions, curves and statsmodels results. Internal."""
