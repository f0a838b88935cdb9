"""What the author of an element class uses, and what DANTE learns from a class."""
