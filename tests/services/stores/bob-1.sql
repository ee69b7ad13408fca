-- Bob's store as version 1 wrote it. Every later release must open it: never edit.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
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
INSERT INTO "estimates" VALUES(1,'add5676ee24e8812902707a4','add5676ee24e8812902707a4','3b56c0541eaeb02bdcef873284b123f74f34301aa5eb9b5565afc49d42116718','a344e079d0b5d608:39a95c13c28d2e08afe14e6390e70bacd5480950d610f393693ed9d103a45e66',1.79785711659086942671e+09,0,0,X'26556003203436DD97D5079CAA5E679E5E4AAC3DCD95BFC118B56DC131A309370881B04D0F129122B9085324412CD62AA32E36','{"id": "add5676ee24e8812902707a4", "scheme": "trellis", "target": "sample", "rows": 100, "confidence": 0.95, "alice_columns": ["x"], "bob_columns": ["y"], "correlation": [[0.4811883536409299]], "unclipped": [[0.4811883536409299]], "standard_error": [[0.010052991811103534]], "low": [[0.46124536153073104]], "high": [[0.5006454118434855]], "bits": {"total": 408, "header": 41, "indices": 343, "matrix": 8, "check": 16, "padding": 0}, "warnings": [], "messages": 1, "overlap": [[100.0]], "window": {"index": 0, "size": 100, "timed": false, "start": 0, "stop": 100}, "received": "2026-12-21T12:45:16.590Z"}');
INSERT INTO "estimates" VALUES(2,'5a14b9ff29d60b72a17478c8','5a14b9ff29d60b72a17478c8','c1a4f32d522ed3b61396e3450bb01b1d9ccfc6c17c73f4b9581b0e32e14ffb47','a344e079d0b5d608:39a95c13c28d2e08afe14e6390e70bacd5480950d610f393693ed9d103a45e66',1.79785711661010789864e+09,0,100,X'26555400640683D7FF1BA551F363822C63A51E6607DA98722DDC454AD2DD1ABC79417552E7A2E904A8663CF219DD20AD6D70BC','{"id": "5a14b9ff29d60b72a17478c8", "scheme": "trellis", "target": "sample", "rows": 100, "confidence": 0.95, "alice_columns": ["x"], "bob_columns": ["y"], "correlation": [[0.7311232712572473]], "unclipped": [[0.7311232712572473]], "standard_error": [[0.007990226719882997]], "low": [[0.7150777376495827]], "high": [[0.7463988508481433]], "bits": {"total": 408, "header": 44, "indices": 340, "matrix": 8, "check": 16, "padding": 0}, "warnings": [], "messages": 1, "overlap": [[100.0]], "window": {"index": 1, "size": 100, "timed": false, "start": 100, "stop": 200}, "received": "2026-12-21T12:45:16.610Z"}');
INSERT INTO "estimates" VALUES(3,'c19b1cfa8d4a404afead93d2','c19b1cfa8d4a404afead93d2','0f55ebcb7c85be90c4e8097a4a4fc3870b2c2567f8799e162da23fa59c76cff8','a344e079d0b5d608:39a95c13c28d2e08afe14e6390e70bacd5480950d610f393693ed9d103a45e66',1.79785711662092614177e+09,0,200,X'26555A0032035CB614305AF6808DB1936389881DAB9CB465D0B37DEFADA12B72DD58E454D3FE2735DCAE3DDF8CAE5F75CFCE5D','{"id": "c19b1cfa8d4a404afead93d2", "scheme": "trellis", "target": "sample", "rows": 100, "confidence": 0.95, "alice_columns": ["x"], "bob_columns": ["y"], "correlation": [[0.7369718361364795]], "unclipped": [[0.7369718361364795]], "standard_error": [[0.008367124159695514]], "low": [[0.7201390923032812]], "high": [[0.7529376163176376]], "bits": {"total": 408, "header": 45, "indices": 339, "matrix": 8, "check": 16, "padding": 0}, "warnings": [], "messages": 1, "overlap": [[100.0]], "window": {"index": 2, "size": 100, "timed": false, "start": 200, "stop": 300}, "received": "2026-12-21T12:45:16.620Z"}');
INSERT INTO "estimates" VALUES(4,'4bf98ffbc10d82c25c810a31','4bf98ffbc10d82c25c810a31','fcd1a21b420a48fc326ded22aa6cd7d956a0a7a761edbd1908e2ed81dd6e18ea','a344e079d0b5d608:39a95c13c28d2e08afe14e6390e70bacd5480950d610f393693ed9d103a45e66',1.79785711666470265392e+09,NULL,NULL,X'27802580481003602252F44AF68732A57C93533FB6B95BE90872375BB2F113A60C7442382C85666DCD7F8CFBC900DE63E5BFFF','{"id": "4bf98ffbc10d82c25c810a31", "scheme": "trellis", "target": "sample", "rows": 300, "confidence": 0.95, "alice_columns": ["x"], "bob_columns": ["y"], "correlation": [[0.6840713518098549]], "unclipped": [[0.6840713518098549]], "standard_error": [[0.022589501150094973]], "low": [[0.6372960325525314]], "high": [[0.7258251284416412]], "bits": {"total": 408, "header": 31, "indices": 353, "matrix": 8, "check": 16, "padding": 0}, "warnings": [], "messages": 1, "overlap": [[300.0]], "received": "2026-12-21T12:45:16.664Z"}');
INSERT INTO "estimates" VALUES(5,'28c7b6a40462907b733be3d9','28c7b6a40462907b733be3d9','f9366a84dc577822c0e803221c787bbf82c94000b09408da476029f22b4a0233','a344e079d0b5d608:39a95c13c28d2e08afe14e6390e70bacd5480950d610f393693ed9d103a45e66',1.7978571166843588352e+09,NULL,NULL,X'274004B00876F40B9A246DE7FC6EC2A794431C445487C7C41082D74119ECB5F0F981A91A855F04125B04EF11BC6ECABCE1C2FB','{"id": "28c7b6a40462907b733be3d9", "scheme": "trellis", "target": "sample", "rows": 300, "confidence": 0.95, "alice_columns": ["x"], "bob_columns": ["y"], "correlation": [[0.6636189023794392]], "unclipped": [[0.6636189023794392]], "standard_error": [[0.023023501369698874]], "low": [[0.6161056417082873]], "high": [[0.7063207689307274]], "bits": {"total": 408, "header": 34, "indices": 350, "matrix": 8, "check": 16, "padding": 0}, "warnings": [], "messages": 1, "overlap": [[300.0]], "received": "2026-12-21T12:45:16.684Z"}');
INSERT INTO "estimates" VALUES(6,'067fab18a8c828da00eb9547','067fab18a8c828da00eb9547','067fab18a8c828da00eb9547','a344e079d0b5d608:39a95c13c28d2e08afe14e6390e70bacd5480950d610f393693ed9d103a45e66',1.79785711669637680051e+09,NULL,NULL,NULL,'{"id": "067fab18a8c828da00eb9547", "scheme": "trellis", "target": "sample", "rows": 300, "confidence": 0.95, "alice_columns": ["x"], "bob_columns": ["y"], "correlation": [[0.6737815085952611]], "unclipped": [[0.6737815085952611]], "standard_error": [[0.016131127150290955]], "low": [[0.6409389128074527]], "high": [[0.7041619373908861]], "bits": {"total": 816, "header": 65, "indices": 703, "matrix": 16, "check": 32, "padding": 0}, "warnings": [], "messages": 2, "overlap": [[300.0]], "received": "2026-12-21T12:45:16.696Z"}');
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
INSERT INTO "pending" VALUES(1,'a00ff7ac2f680369abcfe07a','ab72c41283d5c1957290459ca165338d411502d64baaa6ae0339869f72a110d6',1.79785711670796608929e+09,0,100,300,X'26555E003201BA7E92DC49E34AD438928DA00BB928642787893A4D5BEE5505178AD74D4D1623E745ADF65F4B01ECB6D4F8A6B2','null',NULL);
CREATE INDEX estimates_by_digest ON estimates (digest);
CREATE INDEX estimates_by_age ON estimates (created);
CREATE INDEX pending_in_order ON pending (timed, size, start) WHERE refusal IS NULL
;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('estimates',6);
INSERT INTO "sqlite_sequence" VALUES('pending',1);
COMMIT;
