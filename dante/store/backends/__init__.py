"""The two databases that can hold a store. Each implements `store.database.Database`.

- `sqlite`: the default. `sqlite_files` examines its files, and `sqlite_repair` rebuilds a damaged one.
- `postgres`: PostgreSQL. It needs psycopg, so it is imported only when a plant uses it.
"""
