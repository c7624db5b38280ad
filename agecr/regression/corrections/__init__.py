"""What the paper's method leaves out: losses on capture, and immigration. Internal."""
