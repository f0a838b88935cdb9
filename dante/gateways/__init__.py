"""The ways into a plant for other systems. Each is only a console."""
