"""Turn the rows of each form into sojourns, and check them as histories."""
