"""What a hypothesis supplies, and how it is found."""
