"""The validated data: layouts, ages, occasions and summary counts. Internal."""
