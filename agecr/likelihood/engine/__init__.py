"""Maximum likelihood for any model that states its parameters and its probabilities. Internal."""
