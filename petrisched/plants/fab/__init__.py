"""A wafer fab: its description, and the patterns of its net."""
