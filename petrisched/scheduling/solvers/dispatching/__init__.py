"""Deadlock-free dispatching by priorities, and a search over those priorities."""
