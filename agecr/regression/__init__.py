"""The method of Manly et al. (2003): `rows`, then `glm`, then `sums`. Internal."""
