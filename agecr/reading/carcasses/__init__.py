"""Animals found dead: their rows, the interval of each death, and their ages and covariates."""
