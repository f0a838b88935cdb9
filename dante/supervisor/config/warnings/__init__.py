"""What is legal in a plant's files, and almost surely a mistake. None of it keeps a plant from starting."""
