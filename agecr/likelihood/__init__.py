"""One engine, in `engine/`, and the models on it. Internal."""
