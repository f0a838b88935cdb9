"""Services of the operating system that every layer may use."""
