"""The versions of Bob's database. Each script starts from the one before, so only append."""

_VERSION_1 = """
CREATE TABLE estimates (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    identity TEXT NOT NULL UNIQUE,  -- of the message and the numbers
    digest TEXT NOT NULL,           -- of the message alone
    context TEXT,                   -- the state of Bob's rows when it was last computed
    created REAL NOT NULL,
    timed INTEGER,
    start INTEGER,
    message BLOB,                   -- NULL for a pool
    result TEXT NOT NULL
);
CREATE INDEX estimates_by_digest ON estimates (digest);
CREATE INDEX estimates_by_age ON estimates (created);
CREATE TABLE pending (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    digest TEXT NOT NULL UNIQUE,
    created REAL NOT NULL,
    timed INTEGER NOT NULL,
    size INTEGER NOT NULL,
    start INTEGER NOT NULL,
    message BLOB NOT NULL,
    labels TEXT NOT NULL,
    refusal TEXT                    -- set if the rows came and did not fit
);
CREATE INDEX pending_in_order ON pending (timed, size, start) WHERE refusal IS NULL
"""
# An unnamed sender is ''. A named sender's name goes into her digests and identities.
_VERSION_2 = """
ALTER TABLE estimates ADD sender TEXT NOT NULL DEFAULT '';
UPDATE estimates SET result = substr(result, 1, length(result) - 1) || ', "sender": null}';
CREATE INDEX estimates_by_sender ON estimates (sender);
ALTER TABLE pending ADD sender TEXT NOT NULL DEFAULT '';
ALTER TABLE pending ADD state TEXT NOT NULL DEFAULT 'queued';
UPDATE pending SET state = 'refused' WHERE refusal IS NOT NULL;
DROP INDEX pending_in_order;
CREATE INDEX pending_in_order ON pending (state, sender, timed, size, start);
CREATE INDEX pending_by_state ON pending (state);
CREATE INDEX pending_by_sender ON pending (sender, state);
CREATE INDEX pending_by_age ON pending (created);
CREATE TABLE senders (              -- totals, which outlive the retention of messages
    name TEXT PRIMARY KEY,
    last_received REAL NOT NULL,
    messages INTEGER NOT NULL,
    bytes INTEGER NOT NULL
);
INSERT INTO senders SELECT '', MAX(created), COUNT(*), SUM(size) FROM (
    SELECT MAX(created) AS created, length(message) AS size FROM estimates
        WHERE message IS NOT NULL GROUP BY digest
    UNION ALL SELECT created, length(message) FROM pending
) GROUP BY '';
CREATE TABLE subscription (         -- one row: Bob's session at an MQTT broker
    client TEXT NOT NULL,
    topic TEXT
);
INSERT INTO subscription (client) VALUES ('corrwire' || lower(hex(randomblob(7))))
"""
# A message with a profile is a lean frame, which was placed in the window of its row.
_VERSION_3 = """
ALTER TABLE estimates ADD size INTEGER;
ALTER TABLE estimates ADD profile TEXT;
ALTER TABLE estimates ADD rows_used TEXT;  -- a digest of Bob's rows in its window
ALTER TABLE estimates ADD superseded INTEGER NOT NULL DEFAULT 0;  -- by a later answer
UPDATE estimates SET size = json_extract(result, '$.window.size') WHERE timed IS NOT NULL;
CREATE INDEX estimates_by_window ON estimates (sender, timed, start, size);
CREATE INDEX estimates_current ON estimates (timed, size, start, rows_used)
    WHERE NOT superseded AND message IS NOT NULL AND timed IS NOT NULL;
ALTER TABLE pending ADD profile TEXT;
CREATE INDEX pending_by_arrival ON pending (sender, created);
ALTER TABLE senders ADD unreadable INTEGER NOT NULL DEFAULT 0;
ALTER TABLE senders ADD revision INTEGER NOT NULL DEFAULT 0;  -- rises when her messages change
CREATE TABLE uplinks (              -- those that failed, and the lean frames that passed
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    sender TEXT NOT NULL,
    created REAL NOT NULL,
    digest TEXT UNIQUE,             -- of a frame that passed
    doubted INTEGER NOT NULL DEFAULT 0,
    refusal TEXT,                   -- why it failed
    message BLOB,                   -- a failed frame that another profile might read
    profile TEXT,                   -- the one that it was last tried with
    network_time REAL
);
CREATE INDEX uplinks_by_sender ON uplinks (sender);
CREATE INDEX uplinks_by_arrival ON uplinks (sender, created);
CREATE INDEX uplinks_by_age ON uplinks (created);
CREATE TABLE devices (
    full_id TEXT PRIMARY KEY,
    short_id TEXT UNIQUE,           -- an id that others could have too, if it was first with it
    ids TEXT NOT NULL,
    sender TEXT NOT NULL
);
CREATE INDEX devices_by_sender ON devices (sender)
"""
MIGRATIONS = (_VERSION_1, _VERSION_2, _VERSION_3)
