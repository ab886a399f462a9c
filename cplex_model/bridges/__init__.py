"""Ways in from other modelling tools."""
