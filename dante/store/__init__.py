"""What a plant keeps: logs, archive and post-mortems. The Logger writes it; everybody else goes through `queries`."""
