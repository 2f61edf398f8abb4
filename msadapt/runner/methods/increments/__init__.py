"""The increments method of the paper, whose boundary is calibrated to its rule."""
