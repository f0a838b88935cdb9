"""Reading and checking a plant's tables."""
