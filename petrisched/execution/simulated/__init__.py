"""A cell made of software. It knows the shop, and nothing of plans or supervisors."""
