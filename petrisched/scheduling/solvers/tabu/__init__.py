"""Tabu search for the makespan of shops whose buffers never fill: classical and flexible job shops."""
