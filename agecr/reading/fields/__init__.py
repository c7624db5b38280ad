"""What the columns hold: tags, captures, ages and covariates."""
