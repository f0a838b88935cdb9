"""Finding a plant, and reading and checking its files."""
