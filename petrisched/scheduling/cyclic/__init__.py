"""Schedules that repeat, and the cycle time of timed marked graphs."""
