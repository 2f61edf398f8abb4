"""A real trial's patients: matched to a design, cut for a look, and held against the plan."""
