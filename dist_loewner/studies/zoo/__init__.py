"""Known systems, small and large, on which default fits are scored against the truth."""
