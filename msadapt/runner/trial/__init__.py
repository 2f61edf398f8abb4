"""One real trial: its data cuts, analyses, record and results."""
