"""The mixed-integer programs (MIP) of a shop: which model fits, its rows, and the problem that users extend."""
