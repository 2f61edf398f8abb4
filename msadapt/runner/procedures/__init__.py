"""From the claims' z and bounds to decisions. A procedure sees no patients."""
