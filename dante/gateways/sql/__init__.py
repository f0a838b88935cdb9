"""The SQL gateway: the plant as tables in its PostgreSQL store, and requests as rows.

- `main`: connects to the database, reconnects, and runs the gateway's tasks.
- `schema`: creates the schema `plant`, which is all that a client sees.
- `tables`: keeps the tables of elements, channels and values up to date.
- `requests`: turns the rows of `plant.requests` into commands, and writes their outcomes back.
"""
