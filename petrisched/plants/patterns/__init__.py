"""The patterns of places and transitions that the compiler writes."""
