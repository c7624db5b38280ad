"""Formula to design matrix, and the only importer of patsy. Internal."""
