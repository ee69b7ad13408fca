"""The versions of Alice's database. Each script starts from the one before, so only append."""

_VERSION_1 = """
CREATE TABLE transmissions (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    created REAL NOT NULL,
    status TEXT NOT NULL,
    message BLOB NOT NULL DEFAULT x'',
    labels TEXT NOT NULL DEFAULT '[]',
    bits TEXT NOT NULL DEFAULT '{"total": 0}',
    warnings TEXT NOT NULL DEFAULT '[]',
    span TEXT,                            -- the window, as [index, size, timed]
    attempts INTEGER NOT NULL DEFAULT 0,
    sends INTEGER NOT NULL DEFAULT 0,     -- attempts that put the body on the wire
    faults INTEGER NOT NULL DEFAULT 0,    -- attempts that Bob answered with 500
    reply_status INTEGER,
    estimate_id TEXT,
    error TEXT
);
CREATE INDEX transmissions_by_age ON transmissions (created);
CREATE INDEX transmissions_in_turn ON transmissions (span IS NULL, faults, sequence)
    WHERE status = 'queued';
CREATE TABLE progress (                   -- outlives the retention of transmissions
    source TEXT NOT NULL,
    size INTEGER NOT NULL,
    timed INTEGER NOT NULL,
    last INTEGER NOT NULL,
    PRIMARY KEY (source, size, timed)
)
"""
# Bob refused the token or the address, and not the message, so she goes on trying.
MISDIRECTED = (401, 403, 404, 405, 407)
IS_MISDIRECTED = f"status = 'refused' AND reply_status IN {MISDIRECTED}"
_VERSION_2 = f"CREATE INDEX misdirected ON transmissions (sequence) WHERE {IS_MISDIRECTED}"
_VERSION_3 = """
ALTER TABLE transmissions ADD expires REAL;       -- when Bob can no longer place a lean frame
ALTER TABLE transmissions ADD fallback BLOB;      -- the full message that then replaces it
ALTER TABLE transmissions ADD fallback_bits TEXT;
ALTER TABLE transmissions ADD replaced_bytes INTEGER NOT NULL DEFAULT 0;  -- sent before that
ALTER TABLE progress ADD furthest INTEGER;        -- `last`, before the logger's clock went back
CREATE INDEX transmissions_by_window ON transmissions (span);
CREATE TABLE airtime (                            -- the messages that count for --max-frames
    ticket INTEGER PRIMARY KEY AUTOINCREMENT,
    sent REAL NOT NULL
)
"""
MIGRATIONS = (_VERSION_1, _VERSION_2, _VERSION_3)
