"""Open each type of file as a table of cells."""
