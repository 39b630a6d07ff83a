"""The search for the least cycle time of a shop."""
