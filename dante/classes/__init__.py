"""The element classes that ship with DANTE, and their simulated hardware."""

MODULES = tuple(f"{__name__}.{name}" for name in ("magnet", "kicker", "rf", "monitors", "julabo", "channels"))
