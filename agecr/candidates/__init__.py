"""Sets of models to fit and rank: `compare`, `dredge` and their grids. Internal."""
