"""The search over timed markings."""
