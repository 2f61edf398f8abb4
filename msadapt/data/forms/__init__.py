"""Turn the records of each form into stays."""
