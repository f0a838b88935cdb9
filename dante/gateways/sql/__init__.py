"""The SQL gateway: the plant as tables of its PostgreSQL store, and requests as rows."""
