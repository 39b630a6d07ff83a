"""Schedules of any timed net: the earliest firing sequence to a goal marking."""
