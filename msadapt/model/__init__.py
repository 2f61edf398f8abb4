"""State graphs, hazards, reference curves and accrual."""
