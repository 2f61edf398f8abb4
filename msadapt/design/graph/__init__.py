"""Claims under a graph: each one's own terms, and how their levels are passed on."""
