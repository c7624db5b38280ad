"""From the data to one N that can be defended. Internal."""
