"""What lifelines computes: Kaplan–Meier curves, and a check of our own estimates."""
