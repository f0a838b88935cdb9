"""Sending commands and following them to their end."""
