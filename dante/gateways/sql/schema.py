"""The schema `plant`, which is all that an SQL client sees of DANTE."""

from typing import Any

from psycopg import AsyncConnection

from dante.errors import PlantError
from dante.store.backends.postgres import ALLOW_UPDATES

SqlConnection = AsyncConnection[Any]
SCHEMA_FORMAT = 1
REQUESTS_CHANNEL = "dante_requests"

_SCHEMA = f"""
CREATE TABLE plant.gateway (format integer NOT NULL, started_at timestamptz NOT NULL, good_until timestamptz NOT NULL);
INSERT INTO plant.gateway VALUES ({SCHEMA_FORMAT}, '-infinity', '-infinity');

CREATE TABLE plant._devils (devil integer PRIMARY KEY, state text NOT NULL, elements integer NOT NULL,
    restarts integer NOT NULL);
CREATE TABLE plant.elements (element text PRIMARY KEY, devil integer NOT NULL, class text NOT NULL,
    description text NOT NULL, simulated boolean NOT NULL, period double precision NOT NULL, static jsonb NOT NULL);
CREATE TABLE plant.groups (name text, element text REFERENCES plant.elements ON DELETE CASCADE,
    PRIMARY KEY (element, name));
CREATE TABLE plant.channels (channel text PRIMARY KEY,
    element text NOT NULL REFERENCES plant.elements ON DELETE CASCADE,
    field text NOT NULL, type text NOT NULL, unit text NOT NULL, low double precision, high double precision,
    choices text[], service text, on_demand boolean NOT NULL, description text NOT NULL);
CREATE INDEX ON plant.channels (element);
CREATE UNLOGGED TABLE plant._values (channel text PRIMARY KEY REFERENCES plant.channels ON DELETE CASCADE,
    value double precision, text text, items double precision[], quality text NOT NULL, reason text NOT NULL,
    changed_at timestamptz NOT NULL) WITH (fillfactor = 50);

-- The reader judges, so that these look dead when the gateway is.
CREATE VIEW plant.devils AS
SELECT devil, CASE WHEN alive THEN state END AS state, elements, restarts
FROM plant._devils, (SELECT good_until > statement_timestamp() AS alive FROM plant.gateway) AS gateway;
CREATE VIEW plant.present_values AS
SELECT channel, element, field, CASE WHEN alive THEN value END AS value, CASE WHEN alive THEN text END AS text,
    CASE WHEN alive THEN items END AS items, unit,
    CASE WHEN alive THEN coalesce(quality, 'stale') ELSE 'stale' END AS quality,
    CASE WHEN alive THEN coalesce(reason, 'it has not been read yet')
        ELSE 'the SQL gateway is not running' END AS reason,
    changed_at
FROM plant.channels LEFT JOIN plant._values USING (channel),
    (SELECT good_until > statement_timestamp() AS alive FROM plant.gateway) AS gateway;

CREATE TABLE plant.requests (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    channel text NOT NULL CHECK (length(channel) <= 200),
    value text CHECK (length(value) <= 4096),
    count bigint CHECK (count >= 0),
    role text NOT NULL, requested_at timestamptz NOT NULL, state text NOT NULL, code text, detail text,
    ended_at timestamptz,
    CONSTRAINT a_value_or_a_count CHECK (value IS NULL OR count IS NULL));
CREATE INDEX ON plant.requests (state) WHERE ended_at IS NULL;
CREATE INDEX ON plant.requests (ended_at);

CREATE FUNCTION plant._stamp() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'UPDATE' THEN
        IF NOT pg_has_role((SELECT relowner FROM pg_class WHERE oid = TG_RELID), 'USAGE') THEN
            RAISE insufficient_privilege USING MESSAGE = 'A request cannot be changed. Insert a new one.';
        END IF;
    ELSE
        NEW.role := current_user; NEW.requested_at := clock_timestamp();
        NEW.state := 'waiting'; NEW.code := NULL; NEW.detail := NULL;
        IF (SELECT good_until FROM plant.gateway) <= NEW.requested_at THEN
            NEW.state := 'expired'; NEW.code := 'commandExpired'; NEW.detail := 'The SQL gateway is not running.';
        END IF;
    END IF;
    NEW.ended_at := CASE WHEN NEW.state NOT IN ('waiting', 'running') THEN clock_timestamp() END;
    RETURN NEW;
END $$;
CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON plant.requests FOR EACH ROW EXECUTE FUNCTION plant._stamp();

CREATE FUNCTION plant._notify() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NEW.state = 'waiting' THEN
        PERFORM pg_notify('{REQUESTS_CHANNEL}', '');
    ELSIF NEW.ended_at IS NOT NULL THEN
        PERFORM pg_notify('dante_outcomes',
            json_build_object('id', NEW.id, 'channel', NEW.channel, 'state', NEW.state, 'code', NEW.code)::text);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER notify AFTER INSERT OR UPDATE ON plant.requests FOR EACH ROW EXECUTE FUNCTION plant._notify();

GRANT USAGE ON SCHEMA plant TO PUBLIC;
GRANT SELECT ON plant.gateway, plant.devils, plant.elements, plant.groups, plant.channels, plant.present_values,
    plant.requests TO PUBLIC;
"""


async def fetch_value(connection: SqlConnection, statement: str, *parameters: object) -> Any:
    """Run a statement, and return the first column of its first row, or None."""
    row = await (await connection.execute(statement, parameters)).fetchone()
    return row and row[0]


async def install(connection: SqlConnection) -> None:
    """Create the schema if it does not exist, in one transaction. An existing one stays, with its owner's grants.

    Raises PlantError if the existing one has another format.
    """
    async with connection.transaction():
        if not await fetch_value(connection, "SELECT to_regnamespace('plant')"):
            await connection.execute("CREATE SCHEMA plant")
        if not await fetch_value(connection, "SELECT to_regclass('plant.gateway')"):
            await connection.execute(_SCHEMA)
        await connection.execute(ALLOW_UPDATES.format(schema="plant"))
    if (found := await fetch_value(connection, "SELECT format FROM plant.gateway")) != SCHEMA_FORMAT:
        raise PlantError(
            f"The schema plant has format {found}; this DANTE has format {SCHEMA_FORMAT}. "
            "After DROP SCHEMA plant CASCADE it is made anew, without its old requests and grants."
        )


def storable(text: str) -> str:
    """Replace the characters that PostgreSQL's text cannot hold, such as NUL."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
