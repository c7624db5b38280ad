"""The method of Manly et al. (2003): `expand`, then `glm`, then `horvitz_thompson`. Internal."""
