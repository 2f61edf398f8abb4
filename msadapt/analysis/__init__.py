"""A real trial: its data cuts, its records, and the results of its analyses."""
