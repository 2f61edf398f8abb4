"""Each claim's own test at any level, which is all that a graph needs of a method."""
