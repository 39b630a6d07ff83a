"""Routing sheets: their columns, and the line, system or shop that their rows describe."""
