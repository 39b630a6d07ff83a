"""Job shops and robotic cells."""
