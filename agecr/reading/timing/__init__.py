"""When animals were sought: dates, their grouping into occasions, and visits."""
