"""Reading large linear systems: sparse matrices, and SPICE netlists."""
