"""What a simulation says of the parts in a net: their measures, their flow times, and whether they pile up."""
