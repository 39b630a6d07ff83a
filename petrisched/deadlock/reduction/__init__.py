"""Supervision through a smaller net with the same deadlocks."""
