"""The way from the Logger to its store."""
