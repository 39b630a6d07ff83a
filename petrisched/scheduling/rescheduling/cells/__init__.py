"""Repairs in real cells: shops with `features`."""
