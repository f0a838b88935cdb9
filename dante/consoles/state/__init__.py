"""What the screens of one console share. Nothing here imports Qt."""
