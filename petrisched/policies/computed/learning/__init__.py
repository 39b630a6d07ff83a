"""How the learned policy is trained: on any net by its values, and on a queueing network by its scores."""
