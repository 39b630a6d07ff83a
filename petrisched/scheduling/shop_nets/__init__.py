"""The bridge between plants and timed nets: plans as firings, nets that are shops, and systems with lots."""
