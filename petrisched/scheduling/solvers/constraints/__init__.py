"""A shop as constraints for CP-SAT."""
