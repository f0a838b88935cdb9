"""CARON, CPU 200: it routes commands, stamps and logs every message, and judges who is alive."""
