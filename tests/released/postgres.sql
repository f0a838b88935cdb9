SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA dante;
CREATE SCHEMA plant;
CREATE FUNCTION plant._notify() RETURNS trigger
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
    IF NEW.state = 'waiting' THEN
        PERFORM pg_notify('dante_requests', '');
    ELSIF NEW.ended_at IS NOT NULL THEN
        PERFORM pg_notify('dante_outcomes',
            json_build_object('id', NEW.id, 'channel', NEW.channel, 'state', NEW.state, 'code', NEW.code)::text);
    END IF;
    RETURN NULL;
END $$;
CREATE FUNCTION plant._stamp() RETURNS trigger
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE dante.channels (
    id bigint NOT NULL,
    name text NOT NULL,
    type text NOT NULL,
    unit text NOT NULL
);
CREATE TABLE dante.chunks (
    volume bigint NOT NULL,
    channel bigint NOT NULL,
    began bigint NOT NULL,
    ended bigint NOT NULL,
    count integer NOT NULL,
    outline bytea,
    samples bytea NOT NULL
);
CREATE TABLE dante.cursors (
    run bigint NOT NULL,
    stream text NOT NULL,
    number bigint NOT NULL,
    place bigint NOT NULL
);
CREATE TABLE dante.facts (
    name text NOT NULL,
    value bigint NOT NULL
);
CREATE TABLE dante.items (
    channel bigint NOT NULL,
    "time" bigint NOT NULL,
    quality integer NOT NULL,
    value bytea NOT NULL
);
CREATE TABLE dante.log (
    "time" bigint NOT NULL,
    run bigint NOT NULL,
    kind text NOT NULL,
    number bigint NOT NULL,
    cpu integer,
    who text,
    element text,
    text text NOT NULL,
    code text,
    duration bigint
);
CREATE TABLE dante.post_mortems (
    id bigint NOT NULL,
    "time" bigint NOT NULL,
    name text NOT NULL,
    cause text NOT NULL,
    began bigint NOT NULL,
    ended bigint NOT NULL,
    missed bigint NOT NULL,
    log text NOT NULL
);
CREATE TABLE dante.recent (
    "time" bigint NOT NULL,
    size bigint NOT NULL,
    samples bytea NOT NULL
);
CREATE TABLE dante.traces (
    post_mortem bigint NOT NULL,
    place integer NOT NULL,
    channel text NOT NULL,
    type text NOT NULL,
    unit text NOT NULL,
    samples bytea NOT NULL
);
CREATE TABLE dante.volumes (
    ended bigint NOT NULL,
    size bigint NOT NULL,
    id bigint NOT NULL
);
CREATE TABLE plant._devils (
    devil integer NOT NULL,
    state text NOT NULL,
    elements integer NOT NULL,
    restarts integer NOT NULL
);
CREATE UNLOGGED TABLE plant._values (
    channel text NOT NULL,
    value double precision,
    text text,
    items double precision[],
    quality text NOT NULL,
    reason text NOT NULL,
    changed_at timestamp with time zone NOT NULL
)
WITH (fillfactor='50');
CREATE TABLE plant.channels (
    channel text NOT NULL,
    element text NOT NULL,
    field text NOT NULL,
    type text NOT NULL,
    unit text NOT NULL,
    low double precision,
    high double precision,
    choices text[],
    service text,
    on_demand boolean NOT NULL,
    description text NOT NULL
);
CREATE TABLE plant.gateway (
    format integer NOT NULL,
    started_at timestamp with time zone NOT NULL,
    good_until timestamp with time zone NOT NULL
);
CREATE VIEW plant.devils AS
 SELECT _devils.devil,
        CASE
            WHEN gateway.alive THEN _devils.state
            ELSE NULL::text
        END AS state,
    _devils.elements,
    _devils.restarts
   FROM plant._devils,
    ( SELECT (gateway_1.good_until > statement_timestamp()) AS alive
           FROM plant.gateway gateway_1) gateway;
CREATE TABLE plant.elements (
    element text NOT NULL,
    devil integer NOT NULL,
    class text NOT NULL,
    description text NOT NULL,
    simulated boolean NOT NULL,
    period double precision NOT NULL,
    static jsonb NOT NULL
);
CREATE TABLE plant.groups (
    name text NOT NULL,
    element text NOT NULL
);
CREATE VIEW plant.present_values AS
 SELECT channels.channel,
    channels.element,
    channels.field,
        CASE
            WHEN gateway.alive THEN _values.value
            ELSE NULL::double precision
        END AS value,
        CASE
            WHEN gateway.alive THEN _values.text
            ELSE NULL::text
        END AS text,
        CASE
            WHEN gateway.alive THEN _values.items
            ELSE NULL::double precision[]
        END AS items,
    channels.unit,
        CASE
            WHEN gateway.alive THEN COALESCE(_values.quality, 'stale'::text)
            ELSE 'stale'::text
        END AS quality,
        CASE
            WHEN gateway.alive THEN COALESCE(_values.reason, 'it has not been read yet'::text)
            ELSE 'the SQL gateway is not running'::text
        END AS reason,
    _values.changed_at
   FROM (plant.channels
     LEFT JOIN plant._values USING (channel)),
    ( SELECT (gateway_1.good_until > statement_timestamp()) AS alive
           FROM plant.gateway gateway_1) gateway;
CREATE TABLE plant.requests (
    id bigint NOT NULL,
    channel text NOT NULL,
    value text,
    count bigint,
    role text NOT NULL,
    requested_at timestamp with time zone NOT NULL,
    state text NOT NULL,
    code text,
    detail text,
    ended_at timestamp with time zone,
    CONSTRAINT a_value_or_a_count CHECK (((value IS NULL) OR (count IS NULL))),
    CONSTRAINT requests_channel_check CHECK ((length(channel) <= 200)),
    CONSTRAINT requests_count_check CHECK ((count >= 0)),
    CONSTRAINT requests_value_check CHECK ((length(value) <= 4096))
);
ALTER TABLE plant.requests ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME plant.requests_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
INSERT INTO dante.channels VALUES (-6378874793664884156, 'QUATM001.current', 'float', 'A');
INSERT INTO dante.channels VALUES (587564373434255151, 'QUATM001.setpoint', 'float', 'A');
INSERT INTO dante.channels VALUES (-2215245145729320652, 'QUATM001.state', 'text', '');
INSERT INTO dante.channels VALUES (7670705558655376610, 'QUATM001.slew', 'float', 'A/s');
INSERT INTO dante.channels VALUES (-719435906994275621, 'QUATM001.voltage', 'float', 'V');
INSERT INTO dante.channels VALUES (-2250030190277171020, 'CHHTM001.current', 'float', 'A');
INSERT INTO dante.channels VALUES (5957264405063666945, 'CHHTM001.setpoint', 'float', 'A');
INSERT INTO dante.channels VALUES (-3826133849471554848, 'CHHTM001.state', 'text', '');
INSERT INTO dante.channels VALUES (7164677103062921374, 'CHHTM001.slew', 'float', 'A/s');
INSERT INTO dante.channels VALUES (3917685469457109523, 'CHHTM001.voltage', 'float', 'V');
INSERT INTO dante.channels VALUES (-8258663394527971475, 'KCKTM001.voltage', 'float', 'kV');
INSERT INTO dante.channels VALUES (1834118869636331057, 'KCKTM001.setpoint', 'float', 'kV');
INSERT INTO dante.channels VALUES (3061077190928608420, 'KCKTM001.state', 'text', '');
INSERT INTO dante.channels VALUES (-8387200535490097384, 'KCKTM001.mode', 'text', '');
INSERT INTO dante.channels VALUES (8259654244000676155, 'KCKTM001.delay', 'float', 'ns');
INSERT INTO dante.channels VALUES (-3270295050364507068, 'KCKTM001.pulses', 'int', '');
INSERT INTO dante.channels VALUES (-8543014523273297810, 'OVNTM001.temperature', 'float', '°C');
INSERT INTO dante.channels VALUES (8731349387558691140, 'OVNTM001.measuring', 'bool', '');
INSERT INTO dante.channels VALUES (-4792656412152816621, 'OVNTM001.measurements', 'int', '');
INSERT INTO dante.channels VALUES (1563464711512803416, 'OVNTM001.measured_at', 'float', 's');
INSERT INTO dante.channels VALUES (-4448554633489836967, 'KNBTM001.setpoint', 'float', '');
INSERT INTO dante.cursors VALUES (1797833227672194973, 'command', 2, 96);
INSERT INTO dante.cursors VALUES (1797833227672194973, 'warning', 6, 736);
INSERT INTO dante.cursors VALUES (1797833227672194973, 'logger 648819916960', 8, 0);
INSERT INTO dante.facts VALUES ('version', 1);
INSERT INTO dante.facts VALUES ('recent_size', 887);
INSERT INTO dante.facts VALUES ('covered', 1797833232690914816);
INSERT INTO dante.items VALUES (-2215245145729320652, 1797833228130200832, 0, '\x6f6e');
INSERT INTO dante.items VALUES (-3826133849471554848, 1797833228130200832, 0, '\x6f6e');
INSERT INTO dante.items VALUES (3061077190928608420, 1797833228130200832, 0, '\x6f6e');
INSERT INTO dante.items VALUES (-8387200535490097384, 1797833228130200832, 0, '\x73696e676c65');
INSERT INTO dante.items VALUES (-2215245145729320652, 1797833232478068480, 2, '\x');
INSERT INTO dante.items VALUES (-3826133849471554848, 1797833232478068480, 2, '\x');
INSERT INTO dante.items VALUES (3061077190928608420, 1797833232478068480, 2, '\x');
INSERT INTO dante.items VALUES (-8387200535490097384, 1797833232478068480, 2, '\x');
INSERT INTO dante.log VALUES (1797833227891683285, 1797833227672194973, 'warning', 1, 200, NULL, NULL, '261221-060707.891 • WARN 200 CPUstart         CARONBorn&Dead   CARON has started.', 'CPUstart', NULL);
INSERT INTO dante.log VALUES (1797833227968095223, 1797833227672194973, 'warning', 2, 200, NULL, NULL, '261221-060707.968 • WARN 200 CPUstart         CARONBorn&Dead   The Logger has started.', 'CPUstart', NULL);
INSERT INTO dante.log VALUES (1797833228384183766, 1797833227672194973, 'warning', 3, 200, NULL, NULL, '261221-060708.384 • WARN 200 CPUstart         CARONBorn&Dead   DEVIL 300 has started.', 'CPUstart', NULL);
INSERT INTO dante.log VALUES (1797833230412750408, 1797833227672194973, 'command', 1, 100, 'dante', 'OVNTM001', '100 SETT OVNTM001 42.5', 'done', 1465335);
INSERT INTO dante.log VALUES (1797833230410682753, 1797833227672194973, 'warning', 4, 200, NULL, NULL, '261221-060710.410 • WARN 200 CPUstart         CARONBorn&Dead   Console 100 has started.', 'CPUstart', NULL);
INSERT INTO dante.log VALUES (1797833232424420349, 1797833227672194973, 'warning', 5, 200, NULL, NULL, '261221-060712.424 • WARN 200 CPUstop          CARONBorn&Dead   Console 100 left.', 'CPUstop', NULL);
INSERT INTO dante.log VALUES (1797833232645776134, 1797833227672194973, 'warning', 6, 200, NULL, NULL, '261221-060712.645 • WARN 200 CPUstop          CARONBorn&Dead   DEVIL 300 was shut down.', 'CPUstop', NULL);
INSERT INTO dante.recent VALUES (1797833228476130560, 917, '\x4452e9002caf79a7002d18b0cb2ff3180000000000000000002f473941af722708002d18b0cb2ff318000000000000000000e29c448010d2736a002d18b0cb2ff3180000000000408f4000dbfaf1b4da0c04f6002d18b0cb2ff318000000000000000000b4e89f8e7649c6e0002d18b0cb2ff318000000000000000000010de6d86974ac52002d18b0cb2ff3180000000000000000009eb0707add0b6e63002d18b0cb2ff3180000000000408f40001352b37c2d6a5e36002d18b0cb2ff3180000000000000000006d77a3216655638d002d18b0cb2ff31800000000000000000031b683f464197419002d18b0cb2ff3180000000000000000003b3935fdc52fa072002d18b0cb2ff318000000000000000000442c4e7cfa939dd2002d18b0cb2ff3180000000000000000005994eb5a218f43c2002d18b0cb2ff3180000000000000000006ec04acd8d1d7189002d18b0cb2ff31800000000000034400044a142df01fc2b79002d18b0cb2ff318000000000000000000131c22bf62107dbd002d18b0cb2ff3180000000000000000005848941cdf8ab215002d18b0cb2ff318000000000000f87f00');
INSERT INTO dante.recent VALUES (1797833230426066176, 25, '\x6ec04acd8d1d71890046cd38cc2ff318000000000040454000');
INSERT INTO dante.recent VALUES (1797833232478068480, 905, '\x4452e9002caf79a7005f3fb3cc2ff318000000000000f87f022f473941af722708005f3fb3cc2ff318000000000000f87f02e29c448010d2736a005f3fb3cc2ff318000000000000f87f02dbfaf1b4da0c04f6005f3fb3cc2ff318000000000000f87f02b4e89f8e7649c6e0005f3fb3cc2ff318000000000000f87f02010de6d86974ac52005f3fb3cc2ff318000000000000f87f029eb0707add0b6e63005f3fb3cc2ff318000000000000f87f021352b37c2d6a5e36005f3fb3cc2ff318000000000000f87f026d77a3216655638d005f3fb3cc2ff318000000000000f87f0231b683f464197419005f3fb3cc2ff318000000000000f87f023b3935fdc52fa072005f3fb3cc2ff318000000000000f87f02442c4e7cfa939dd2005f3fb3cc2ff318000000000000f87f026ec04acd8d1d7189005f3fb3cc2ff318000000000000f87f0244a142df01fc2b79005f3fb3cc2ff318000000000000f87f02131c22bf62107dbd005f3fb3cc2ff318000000000000f87f025848941cdf8ab215005f3fb3cc2ff318000000000000f87f025994eb5a218f43c2005f3fb3cc2ff318000000000000f87f02');
INSERT INTO plant._devils VALUES (300, 'Alive', 5, 0);
INSERT INTO plant._values VALUES ('QUATM001.current', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.094262+00');
INSERT INTO plant._values VALUES ('QUATM001.setpoint', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.094262+00');
INSERT INTO plant._values VALUES ('QUATM001.state', NULL, 'on', NULL, 'good', '', '2026-12-21 06:07:08.094262+00');
INSERT INTO plant._values VALUES ('QUATM001.slew', 1000, '1000.0', NULL, 'good', '', '2026-12-21 06:07:08.094262+00');
INSERT INTO plant._values VALUES ('QUATM001.voltage', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.094262+00');
INSERT INTO plant._values VALUES ('QUATM001.quality', NULL, 'good', NULL, 'good', '', '2026-12-21 06:07:08.187422+00');
INSERT INTO plant._values VALUES ('QUATM001.quality_reason', NULL, '', NULL, 'good', '', '2026-12-21 06:07:08.187427+00');
INSERT INTO plant._values VALUES ('QUATM001.simulated', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.187435+00');
INSERT INTO plant._values VALUES ('QUATM001.online', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.187443+00');
INSERT INTO plant._values VALUES ('QUATM001.bypass', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.187447+00');
INSERT INTO plant._values VALUES ('QUATM001.remote', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.187451+00');
INSERT INTO plant._values VALUES ('QUATM001.busy', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.187454+00');
INSERT INTO plant._values VALUES ('QUATM001.running_service', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.187458+00');
INSERT INTO plant._values VALUES ('QUATM001.fraction_done', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.18746+00');
INSERT INTO plant._values VALUES ('QUATM001.waiting_commands', 0, '0', NULL, 'good', '', '2026-12-21 06:07:08.187463+00');
INSERT INTO plant._values VALUES ('QUATM001.owner', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.187466+00');
INSERT INTO plant._values VALUES ('QUATM001.reserved_at', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.187484+00');
INSERT INTO plant._values VALUES ('CHHTM001.current', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.090763+00');
INSERT INTO plant._values VALUES ('CHHTM001.setpoint', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.090763+00');
INSERT INTO plant._values VALUES ('CHHTM001.state', NULL, 'on', NULL, 'good', '', '2026-12-21 06:07:08.090763+00');
INSERT INTO plant._values VALUES ('CHHTM001.slew', 1000, '1000.0', NULL, 'good', '', '2026-12-21 06:07:08.090763+00');
INSERT INTO plant._values VALUES ('CHHTM001.voltage', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.090763+00');
INSERT INTO plant._values VALUES ('CHHTM001.quality', NULL, 'good', NULL, 'good', '', '2026-12-21 06:07:08.187664+00');
INSERT INTO plant._values VALUES ('CHHTM001.quality_reason', NULL, '', NULL, 'good', '', '2026-12-21 06:07:08.187668+00');
INSERT INTO plant._values VALUES ('CHHTM001.simulated', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.187686+00');
INSERT INTO plant._values VALUES ('CHHTM001.online', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.18769+00');
INSERT INTO plant._values VALUES ('CHHTM001.bypass', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.187693+00');
INSERT INTO plant._values VALUES ('CHHTM001.remote', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.187696+00');
INSERT INTO plant._values VALUES ('CHHTM001.busy', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.18771+00');
INSERT INTO plant._values VALUES ('CHHTM001.running_service', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.187712+00');
INSERT INTO plant._values VALUES ('CHHTM001.fraction_done', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.187715+00');
INSERT INTO plant._values VALUES ('CHHTM001.waiting_commands', 0, '0', NULL, 'good', '', '2026-12-21 06:07:08.187717+00');
INSERT INTO plant._values VALUES ('CHHTM001.owner', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.187721+00');
INSERT INTO plant._values VALUES ('CHHTM001.reserved_at', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.187723+00');
INSERT INTO plant._values VALUES ('KCKTM001.voltage', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.090824+00');
INSERT INTO plant._values VALUES ('KCKTM001.setpoint', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.090824+00');
INSERT INTO plant._values VALUES ('KCKTM001.state', NULL, 'on', NULL, 'good', '', '2026-12-21 06:07:08.090824+00');
INSERT INTO plant._values VALUES ('KCKTM001.mode', NULL, 'single', NULL, 'good', '', '2026-12-21 06:07:08.090824+00');
INSERT INTO plant._values VALUES ('KCKTM001.delay', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.090824+00');
INSERT INTO plant._values VALUES ('KCKTM001.pulses', 0, '0', NULL, 'good', '', '2026-12-21 06:07:08.090824+00');
INSERT INTO plant._values VALUES ('KCKTM001.quality', NULL, 'good', NULL, 'good', '', '2026-12-21 06:07:08.189255+00');
INSERT INTO plant._values VALUES ('KCKTM001.quality_reason', NULL, '', NULL, 'good', '', '2026-12-21 06:07:08.189258+00');
INSERT INTO plant._values VALUES ('KCKTM001.simulated', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.189261+00');
INSERT INTO plant._values VALUES ('KCKTM001.online', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.189264+00');
INSERT INTO plant._values VALUES ('KCKTM001.bypass', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.189268+00');
INSERT INTO plant._values VALUES ('KCKTM001.remote', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.18927+00');
INSERT INTO plant._values VALUES ('KCKTM001.busy', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.189273+00');
INSERT INTO plant._values VALUES ('KCKTM001.running_service', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.189276+00');
INSERT INTO plant._values VALUES ('KCKTM001.fraction_done', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.189278+00');
INSERT INTO plant._values VALUES ('KCKTM001.waiting_commands', 0, '0', NULL, 'good', '', '2026-12-21 06:07:08.18928+00');
INSERT INTO plant._values VALUES ('KCKTM001.owner', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.189283+00');
INSERT INTO plant._values VALUES ('KCKTM001.reserved_at', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.189285+00');
INSERT INTO plant._values VALUES ('OVNTM001.profile', NULL, NULL, '{}', 'good', '', '2026-12-21 06:07:08.123576+00');
INSERT INTO plant._values VALUES ('OVNTM001.temperature', 42.5, '42.5', NULL, 'good', '', '2026-12-21 06:07:10.413934+00');
INSERT INTO plant._values VALUES ('OVNTM001.measuring', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.123576+00');
INSERT INTO plant._values VALUES ('OVNTM001.measurements', 0, '0', NULL, 'good', '', '2026-12-21 06:07:08.123576+00');
INSERT INTO plant._values VALUES ('OVNTM001.measured_at', 'NaN', 'nan', NULL, 'good', '', '2026-12-21 06:07:08.123576+00');
INSERT INTO plant._values VALUES ('OVNTM001.quality', NULL, 'good', NULL, 'good', '', '2026-12-21 06:07:08.26531+00');
INSERT INTO plant._values VALUES ('OVNTM001.quality_reason', NULL, '', NULL, 'good', '', '2026-12-21 06:07:08.265315+00');
INSERT INTO plant._values VALUES ('OVNTM001.simulated', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.265318+00');
INSERT INTO plant._values VALUES ('OVNTM001.online', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.265321+00');
INSERT INTO plant._values VALUES ('OVNTM001.bypass', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.265324+00');
INSERT INTO plant._values VALUES ('OVNTM001.remote', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.265328+00');
INSERT INTO plant._values VALUES ('OVNTM001.busy', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.265331+00');
INSERT INTO plant._values VALUES ('OVNTM001.running_service', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.265335+00');
INSERT INTO plant._values VALUES ('OVNTM001.fraction_done', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.265338+00');
INSERT INTO plant._values VALUES ('OVNTM001.waiting_commands', 0, '0', NULL, 'good', '', '2026-12-21 06:07:08.265341+00');
INSERT INTO plant._values VALUES ('KNBTM001.setpoint', 0, '0.0', NULL, 'good', '', '2026-12-21 06:07:08.125348+00');
INSERT INTO plant._values VALUES ('KNBTM001.quality', NULL, 'good', NULL, 'good', '', '2026-12-21 06:07:08.265635+00');
INSERT INTO plant._values VALUES ('KNBTM001.quality_reason', NULL, '', NULL, 'good', '', '2026-12-21 06:07:08.265639+00');
INSERT INTO plant._values VALUES ('KNBTM001.simulated', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.265642+00');
INSERT INTO plant._values VALUES ('KNBTM001.online', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.265645+00');
INSERT INTO plant._values VALUES ('KNBTM001.bypass', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.265648+00');
INSERT INTO plant._values VALUES ('KNBTM001.remote', 1, 'true', NULL, 'good', '', '2026-12-21 06:07:08.265651+00');
INSERT INTO plant._values VALUES ('KNBTM001.busy', 0, 'false', NULL, 'good', '', '2026-12-21 06:07:08.265654+00');
INSERT INTO plant._values VALUES ('KNBTM001.running_service', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.265656+00');
INSERT INTO plant._values VALUES ('KNBTM001.fraction_done', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.265659+00');
INSERT INTO plant._values VALUES ('KNBTM001.waiting_commands', 0, '0', NULL, 'good', '', '2026-12-21 06:07:08.265662+00');
INSERT INTO plant._values VALUES ('KNBTM001.owner', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.265665+00');
INSERT INTO plant._values VALUES ('KNBTM001.reserved_at', NULL, NULL, NULL, 'good', '', '2026-12-21 06:07:08.265668+00');
INSERT INTO plant._values VALUES ('OVNTM001.owner', 100, '100', NULL, 'good', '', '2026-12-21 06:07:10.415243+00');
INSERT INTO plant._values VALUES ('OVNTM001.reserved_at', 1797833230.4131815, '1797833230.4131815', NULL, 'good', '', '2026-12-21 06:07:10.415251+00');
INSERT INTO plant.channels VALUES ('QUATM001.current', 'QUATM001', 'current', 'float', 'A', -100, 100, NULL, NULL, false, 'The measured current, signed');
INSERT INTO plant.channels VALUES ('QUATM001.setpoint', 'QUATM001', 'setpoint', 'float', 'A', -100, 100, NULL, 'SETT', false, 'The current that the supply is set to, signed');
INSERT INTO plant.channels VALUES ('QUATM001.state', 'QUATM001', 'state', 'enum', '', NULL, NULL, '{on,standby,off,fault}', 'POWR', false, '');
INSERT INTO plant.channels VALUES ('QUATM001.slew', 'QUATM001', 'slew', 'float', 'A/s', 1e-06, 1000, NULL, 'SLEW', false, 'The rate of the next ramp');
INSERT INTO plant.channels VALUES ('QUATM001.voltage', 'QUATM001', 'voltage', 'float', 'V', NULL, NULL, NULL, NULL, false, 'The measured voltage, signed');
INSERT INTO plant.channels VALUES ('QUATM001.quality', 'QUATM001', 'quality', 'enum', '', NULL, NULL, '{good,invalid,stale}', NULL, false, 'Of the readings');
INSERT INTO plant.channels VALUES ('QUATM001.quality_reason', 'QUATM001', 'quality_reason', 'str', '', NULL, NULL, NULL, NULL, false, 'Why the readings are not good');
INSERT INTO plant.channels VALUES ('QUATM001.simulated', 'QUATM001', 'simulated', 'bool', '', NULL, NULL, NULL, NULL, false, 'There is no real hardware');
INSERT INTO plant.channels VALUES ('QUATM001.online', 'QUATM001', 'online', 'bool', '', NULL, NULL, NULL, NULL, false, 'In service');
INSERT INTO plant.channels VALUES ('QUATM001.bypass', 'QUATM001', 'bypass', 'bool', '', NULL, NULL, NULL, NULL, false, 'Marked as bypassed');
INSERT INTO plant.channels VALUES ('QUATM001.remote', 'QUATM001', 'remote', 'bool', '', NULL, NULL, NULL, NULL, false, 'Under remote control');
INSERT INTO plant.channels VALUES ('QUATM001.busy', 'QUATM001', 'busy', 'bool', '', NULL, NULL, NULL, NULL, false, 'A command is running');
INSERT INTO plant.channels VALUES ('QUATM001.running_service', 'QUATM001', 'running_service', 'str', '', NULL, NULL, NULL, NULL, false, 'The running command''s service');
INSERT INTO plant.channels VALUES ('QUATM001.fraction_done', 'QUATM001', 'fraction_done', 'float', '', NULL, NULL, NULL, NULL, false, 'How far the running command has come');
INSERT INTO plant.channels VALUES ('QUATM001.waiting_commands', 'QUATM001', 'waiting_commands', 'int', '', NULL, NULL, NULL, NULL, false, 'How many commands wait');
INSERT INTO plant.channels VALUES ('QUATM001.owner', 'QUATM001', 'owner', 'int', '', NULL, NULL, NULL, NULL, false, 'The console that holds the element');
INSERT INTO plant.channels VALUES ('QUATM001.reserved_at', 'QUATM001', 'reserved_at', 'float', 's', NULL, NULL, NULL, NULL, false, 'Since when it is held, in seconds since 1970');
INSERT INTO plant.channels VALUES ('CHHTM001.current', 'CHHTM001', 'current', 'float', 'A', -10, 10, NULL, NULL, false, 'The measured current, signed');
INSERT INTO plant.channels VALUES ('CHHTM001.setpoint', 'CHHTM001', 'setpoint', 'float', 'A', -10, 10, NULL, 'SETT', false, 'The current that the supply is set to, signed');
INSERT INTO plant.channels VALUES ('CHHTM001.state', 'CHHTM001', 'state', 'enum', '', NULL, NULL, '{on,standby,off,fault}', 'POWR', false, '');
INSERT INTO plant.channels VALUES ('CHHTM001.slew', 'CHHTM001', 'slew', 'float', 'A/s', 1e-06, 1000, NULL, 'SLEW', false, 'The rate of the next ramp');
INSERT INTO plant.channels VALUES ('CHHTM001.voltage', 'CHHTM001', 'voltage', 'float', 'V', NULL, NULL, NULL, NULL, false, 'The measured voltage, signed');
INSERT INTO plant.channels VALUES ('CHHTM001.quality', 'CHHTM001', 'quality', 'enum', '', NULL, NULL, '{good,invalid,stale}', NULL, false, 'Of the readings');
INSERT INTO plant.channels VALUES ('CHHTM001.quality_reason', 'CHHTM001', 'quality_reason', 'str', '', NULL, NULL, NULL, NULL, false, 'Why the readings are not good');
INSERT INTO plant.channels VALUES ('CHHTM001.simulated', 'CHHTM001', 'simulated', 'bool', '', NULL, NULL, NULL, NULL, false, 'There is no real hardware');
INSERT INTO plant.channels VALUES ('CHHTM001.online', 'CHHTM001', 'online', 'bool', '', NULL, NULL, NULL, NULL, false, 'In service');
INSERT INTO plant.channels VALUES ('CHHTM001.bypass', 'CHHTM001', 'bypass', 'bool', '', NULL, NULL, NULL, NULL, false, 'Marked as bypassed');
INSERT INTO plant.channels VALUES ('CHHTM001.remote', 'CHHTM001', 'remote', 'bool', '', NULL, NULL, NULL, NULL, false, 'Under remote control');
INSERT INTO plant.channels VALUES ('CHHTM001.busy', 'CHHTM001', 'busy', 'bool', '', NULL, NULL, NULL, NULL, false, 'A command is running');
INSERT INTO plant.channels VALUES ('CHHTM001.running_service', 'CHHTM001', 'running_service', 'str', '', NULL, NULL, NULL, NULL, false, 'The running command''s service');
INSERT INTO plant.channels VALUES ('CHHTM001.fraction_done', 'CHHTM001', 'fraction_done', 'float', '', NULL, NULL, NULL, NULL, false, 'How far the running command has come');
INSERT INTO plant.channels VALUES ('CHHTM001.waiting_commands', 'CHHTM001', 'waiting_commands', 'int', '', NULL, NULL, NULL, NULL, false, 'How many commands wait');
INSERT INTO plant.channels VALUES ('CHHTM001.owner', 'CHHTM001', 'owner', 'int', '', NULL, NULL, NULL, NULL, false, 'The console that holds the element');
INSERT INTO plant.channels VALUES ('CHHTM001.reserved_at', 'CHHTM001', 'reserved_at', 'float', 's', NULL, NULL, NULL, NULL, false, 'Since when it is held, in seconds since 1970');
INSERT INTO plant.channels VALUES ('KCKTM001.voltage', 'KCKTM001', 'voltage', 'float', 'kV', 0, 15, NULL, NULL, false, 'The charging voltage');
INSERT INTO plant.channels VALUES ('KCKTM001.setpoint', 'KCKTM001', 'setpoint', 'float', 'kV', 0, 15, NULL, 'SETT', false, '');
INSERT INTO plant.channels VALUES ('KCKTM001.state', 'KCKTM001', 'state', 'enum', '', NULL, NULL, '{on,standby,off}', 'POWR', false, '');
INSERT INTO plant.channels VALUES ('KCKTM001.mode', 'KCKTM001', 'mode', 'enum', '', NULL, NULL, '{single,continuous}', 'MODE', false, 'Fire on TRIG, or once a second');
INSERT INTO plant.channels VALUES ('KCKTM001.delay', 'KCKTM001', 'delay', 'float', 'ns', 0, 1000000000, NULL, 'DELY', false, 'From the trigger to the pulse');
INSERT INTO plant.channels VALUES ('KCKTM001.pulses', 'KCKTM001', 'pulses', 'int', '', NULL, NULL, NULL, NULL, false, 'How often it has fired');
INSERT INTO plant.channels VALUES ('KCKTM001.quality', 'KCKTM001', 'quality', 'enum', '', NULL, NULL, '{good,invalid,stale}', NULL, false, 'Of the readings');
INSERT INTO plant.channels VALUES ('KCKTM001.quality_reason', 'KCKTM001', 'quality_reason', 'str', '', NULL, NULL, NULL, NULL, false, 'Why the readings are not good');
INSERT INTO plant.channels VALUES ('KCKTM001.simulated', 'KCKTM001', 'simulated', 'bool', '', NULL, NULL, NULL, NULL, false, 'There is no real hardware');
INSERT INTO plant.channels VALUES ('KCKTM001.online', 'KCKTM001', 'online', 'bool', '', NULL, NULL, NULL, NULL, false, 'In service');
INSERT INTO plant.channels VALUES ('KCKTM001.bypass', 'KCKTM001', 'bypass', 'bool', '', NULL, NULL, NULL, NULL, false, 'Marked as bypassed');
INSERT INTO plant.channels VALUES ('KCKTM001.remote', 'KCKTM001', 'remote', 'bool', '', NULL, NULL, NULL, NULL, false, 'Under remote control');
INSERT INTO plant.channels VALUES ('KCKTM001.busy', 'KCKTM001', 'busy', 'bool', '', NULL, NULL, NULL, NULL, false, 'A command is running');
INSERT INTO plant.channels VALUES ('KCKTM001.running_service', 'KCKTM001', 'running_service', 'str', '', NULL, NULL, NULL, NULL, false, 'The running command''s service');
INSERT INTO plant.channels VALUES ('KCKTM001.fraction_done', 'KCKTM001', 'fraction_done', 'float', '', NULL, NULL, NULL, NULL, false, 'How far the running command has come');
INSERT INTO plant.channels VALUES ('KCKTM001.waiting_commands', 'KCKTM001', 'waiting_commands', 'int', '', NULL, NULL, NULL, NULL, false, 'How many commands wait');
INSERT INTO plant.channels VALUES ('KCKTM001.owner', 'KCKTM001', 'owner', 'int', '', NULL, NULL, NULL, NULL, false, 'The console that holds the element');
INSERT INTO plant.channels VALUES ('KCKTM001.reserved_at', 'KCKTM001', 'reserved_at', 'float', 's', NULL, NULL, NULL, NULL, false, 'Since when it is held, in seconds since 1970');
INSERT INTO plant.channels VALUES ('OVNTM001.temperature', 'OVNTM001', 'temperature', 'float', '°C', NULL, NULL, NULL, 'SETT', false, '');
INSERT INTO plant.channels VALUES ('OVNTM001.profile', 'OVNTM001', 'profile', 'float[]', '', NULL, NULL, NULL, NULL, true, '');
INSERT INTO plant.channels VALUES ('OVNTM001.measuring', 'OVNTM001', 'measuring', 'bool', '', NULL, NULL, NULL, NULL, false, 'Somebody is asking for measurements');
INSERT INTO plant.channels VALUES ('OVNTM001.measurements', 'OVNTM001', 'measurements', 'int', '', NULL, NULL, NULL, NULL, false, 'How many have been made since the DEVIL started');
INSERT INTO plant.channels VALUES ('OVNTM001.measured_at', 'OVNTM001', 'measured_at', 'float', 's', NULL, NULL, NULL, NULL, false, 'When the last one ended, in seconds since 1970');
INSERT INTO plant.channels VALUES ('OVNTM001.quality', 'OVNTM001', 'quality', 'enum', '', NULL, NULL, '{good,invalid,stale}', NULL, false, 'Of the readings');
INSERT INTO plant.channels VALUES ('OVNTM001.quality_reason', 'OVNTM001', 'quality_reason', 'str', '', NULL, NULL, NULL, NULL, false, 'Why the readings are not good');
INSERT INTO plant.channels VALUES ('OVNTM001.simulated', 'OVNTM001', 'simulated', 'bool', '', NULL, NULL, NULL, NULL, false, 'There is no real hardware');
INSERT INTO plant.channels VALUES ('OVNTM001.online', 'OVNTM001', 'online', 'bool', '', NULL, NULL, NULL, NULL, false, 'In service');
INSERT INTO plant.channels VALUES ('OVNTM001.bypass', 'OVNTM001', 'bypass', 'bool', '', NULL, NULL, NULL, NULL, false, 'Marked as bypassed');
INSERT INTO plant.channels VALUES ('OVNTM001.remote', 'OVNTM001', 'remote', 'bool', '', NULL, NULL, NULL, NULL, false, 'Under remote control');
INSERT INTO plant.channels VALUES ('OVNTM001.busy', 'OVNTM001', 'busy', 'bool', '', NULL, NULL, NULL, NULL, false, 'A command is running');
INSERT INTO plant.channels VALUES ('OVNTM001.running_service', 'OVNTM001', 'running_service', 'str', '', NULL, NULL, NULL, NULL, false, 'The running command''s service');
INSERT INTO plant.channels VALUES ('OVNTM001.fraction_done', 'OVNTM001', 'fraction_done', 'float', '', NULL, NULL, NULL, NULL, false, 'How far the running command has come');
INSERT INTO plant.channels VALUES ('OVNTM001.waiting_commands', 'OVNTM001', 'waiting_commands', 'int', '', NULL, NULL, NULL, NULL, false, 'How many commands wait');
INSERT INTO plant.channels VALUES ('OVNTM001.owner', 'OVNTM001', 'owner', 'int', '', NULL, NULL, NULL, NULL, false, 'The console that holds the element');
INSERT INTO plant.channels VALUES ('OVNTM001.reserved_at', 'OVNTM001', 'reserved_at', 'float', 's', NULL, NULL, NULL, NULL, false, 'Since when it is held, in seconds since 1970');
INSERT INTO plant.channels VALUES ('KNBTM001.setpoint', 'KNBTM001', 'setpoint', 'float', '', NULL, NULL, NULL, 'SETT', false, 'How far it has been turned since it was last zeroed');
INSERT INTO plant.channels VALUES ('KNBTM001.quality', 'KNBTM001', 'quality', 'enum', '', NULL, NULL, '{good,invalid,stale}', NULL, false, 'Of the readings');
INSERT INTO plant.channels VALUES ('KNBTM001.quality_reason', 'KNBTM001', 'quality_reason', 'str', '', NULL, NULL, NULL, NULL, false, 'Why the readings are not good');
INSERT INTO plant.channels VALUES ('KNBTM001.simulated', 'KNBTM001', 'simulated', 'bool', '', NULL, NULL, NULL, NULL, false, 'There is no real hardware');
INSERT INTO plant.channels VALUES ('KNBTM001.online', 'KNBTM001', 'online', 'bool', '', NULL, NULL, NULL, NULL, false, 'In service');
INSERT INTO plant.channels VALUES ('KNBTM001.bypass', 'KNBTM001', 'bypass', 'bool', '', NULL, NULL, NULL, NULL, false, 'Marked as bypassed');
INSERT INTO plant.channels VALUES ('KNBTM001.remote', 'KNBTM001', 'remote', 'bool', '', NULL, NULL, NULL, NULL, false, 'Under remote control');
INSERT INTO plant.channels VALUES ('KNBTM001.busy', 'KNBTM001', 'busy', 'bool', '', NULL, NULL, NULL, NULL, false, 'A command is running');
INSERT INTO plant.channels VALUES ('KNBTM001.running_service', 'KNBTM001', 'running_service', 'str', '', NULL, NULL, NULL, NULL, false, 'The running command''s service');
INSERT INTO plant.channels VALUES ('KNBTM001.fraction_done', 'KNBTM001', 'fraction_done', 'float', '', NULL, NULL, NULL, NULL, false, 'How far the running command has come');
INSERT INTO plant.channels VALUES ('KNBTM001.waiting_commands', 'KNBTM001', 'waiting_commands', 'int', '', NULL, NULL, NULL, NULL, false, 'How many commands wait');
INSERT INTO plant.channels VALUES ('KNBTM001.owner', 'KNBTM001', 'owner', 'int', '', NULL, NULL, NULL, NULL, false, 'The console that holds the element');
INSERT INTO plant.channels VALUES ('KNBTM001.reserved_at', 'KNBTM001', 'reserved_at', 'float', 's', NULL, NULL, NULL, NULL, false, 'Since when it is held, in seconds since 1970');
INSERT INTO plant.elements VALUES ('QUATM001', 300, 'MG1', '', true, 0.5, '{"max": 100.0, "min": -100.0, "address": "sim", "max_slew": 1000.0, "stepwise": false, "unipolar": true, "tolerance": 0.01, "fault_bits": 0}');
INSERT INTO plant.elements VALUES ('CHHTM001', 300, 'MG1', '', true, 0.5, '{"max": 10.0, "min": -10.0, "address": "sim", "max_slew": 1000.0, "stepwise": false, "unipolar": false, "tolerance": 0.01, "fault_bits": 0}');
INSERT INTO plant.elements VALUES ('KCKTM001', 300, 'KCK', '', true, 0.5, '{"max": 15.0, "min": 0.0, "address": "sim"}');
INSERT INTO plant.elements VALUES ('OVNTM001', 300, 'OVN', '', true, 0.1, '{"max": null, "min": null, "address": "sim"}');
INSERT INTO plant.elements VALUES ('KNBTM001', 300, 'KNB', '', false, 0.2, '{"max": null, "min": null, "address": "", "members": "CHHTM001:2"}');
INSERT INTO plant.gateway VALUES (1, '2026-12-21 06:07:08.279132+00', '-infinity');
INSERT INTO plant.requests OVERRIDING SYSTEM VALUE VALUES (1, 'OVNTM001.temperature', '42.5', NULL, 'dante', '2026-12-21 06:07:10.40524+00', 'done', NULL, NULL, '2026-12-21 06:07:10.417221+00');
SELECT pg_catalog.setval('plant.requests_id_seq', 1, true);
ALTER TABLE ONLY dante.channels
    ADD CONSTRAINT channels_pkey PRIMARY KEY (id);
ALTER TABLE ONLY dante.cursors
    ADD CONSTRAINT cursors_pkey PRIMARY KEY (run, stream);
ALTER TABLE ONLY dante.facts
    ADD CONSTRAINT facts_pkey PRIMARY KEY (name);
ALTER TABLE ONLY dante.post_mortems
    ADD CONSTRAINT post_mortems_pkey PRIMARY KEY (id);
ALTER TABLE ONLY dante.traces
    ADD CONSTRAINT traces_pkey PRIMARY KEY (post_mortem, channel);
ALTER TABLE ONLY dante.volumes
    ADD CONSTRAINT volumes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY plant._devils
    ADD CONSTRAINT _devils_pkey PRIMARY KEY (devil);
ALTER TABLE ONLY plant._values
    ADD CONSTRAINT _values_pkey PRIMARY KEY (channel);
ALTER TABLE ONLY plant.channels
    ADD CONSTRAINT channels_pkey PRIMARY KEY (channel);
ALTER TABLE ONLY plant.elements
    ADD CONSTRAINT elements_pkey PRIMARY KEY (element);
ALTER TABLE ONLY plant.groups
    ADD CONSTRAINT groups_pkey PRIMARY KEY (element, name);
ALTER TABLE ONLY plant.requests
    ADD CONSTRAINT requests_pkey PRIMARY KEY (id);
CREATE INDEX chunks_by_channel ON dante.chunks USING btree (channel, began);
CREATE INDEX chunks_by_volume ON dante.chunks USING btree (volume);
CREATE INDEX items_by_channel ON dante.items USING btree (channel, "time");
CREATE INDEX items_by_time ON dante.items USING btree ("time");
CREATE INDEX log_by_element ON dante.log USING btree (element, "time");
CREATE INDEX log_by_time ON dante.log USING btree ("time");
CREATE INDEX log_under_way ON dante.log USING btree (run, number) WHERE ((kind = 'command'::text) AND (duration IS NULL));
CREATE INDEX channels_element_idx ON plant.channels USING btree (element);
CREATE INDEX requests_ended_at_idx ON plant.requests USING btree (ended_at);
CREATE INDEX requests_state_idx ON plant.requests USING btree (state) WHERE (ended_at IS NULL);
CREATE TRIGGER notify AFTER INSERT OR UPDATE ON plant.requests FOR EACH ROW EXECUTE FUNCTION plant._notify();
CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON plant.requests FOR EACH ROW EXECUTE FUNCTION plant._stamp();
ALTER TABLE ONLY plant._values
    ADD CONSTRAINT _values_channel_fkey FOREIGN KEY (channel) REFERENCES plant.channels(channel) ON DELETE CASCADE;
ALTER TABLE ONLY plant.channels
    ADD CONSTRAINT channels_element_fkey FOREIGN KEY (element) REFERENCES plant.elements(element) ON DELETE CASCADE;
ALTER TABLE ONLY plant.groups
    ADD CONSTRAINT groups_element_fkey FOREIGN KEY (element) REFERENCES plant.elements(element) ON DELETE CASCADE;
GRANT USAGE ON SCHEMA plant TO PUBLIC;
GRANT SELECT ON TABLE plant.channels TO PUBLIC;
GRANT SELECT ON TABLE plant.gateway TO PUBLIC;
GRANT SELECT ON TABLE plant.devils TO PUBLIC;
GRANT SELECT ON TABLE plant.elements TO PUBLIC;
GRANT SELECT ON TABLE plant.groups TO PUBLIC;
GRANT SELECT ON TABLE plant.present_values TO PUBLIC;
GRANT SELECT ON TABLE plant.requests TO PUBLIC;
