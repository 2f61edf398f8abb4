"""Find what each column is for, and turn its cells into numbers, dates and labels."""
