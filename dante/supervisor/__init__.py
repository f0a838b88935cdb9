"""Starting a plant's processes and keeping them running."""
