-- Alice's store as version 1 wrote it. Every later release must open it: never edit.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE progress (                   -- outlives the retention of transmissions
    source TEXT NOT NULL,
    size INTEGER NOT NULL,
    timed INTEGER NOT NULL,
    last INTEGER NOT NULL,
    PRIMARY KEY (source, size, timed)
);
INSERT INTO "progress" VALUES('synthetic:gaussian,seed=1,rows=300 {}',100,0,2);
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
INSERT INTO "transmissions" VALUES(1,'35ccf1b558d14458a42ddc4c',1.79785711648211169247e+09,'delivered',X'26556003203436DD97D5079CAA5E679E5E4AAC3DCD95BFC118B56DC131A309370881B04D0F129122B9085324412CD62AA32E36','["x"]','{"total": 408, "header": 41, "indices": 343, "matrix": 8, "check": 16, "padding": 0}','[]','[0, 100, false]',1,1,0,NULL,'add5676ee24e8812902707a4',NULL);
INSERT INTO "transmissions" VALUES(2,'667bc62d3350fe11d85e5e49',1.79785711649376130105e+09,'delivered',X'26555400640683D7FF1BA551F363822C63A51E6607DA98722DDC454AD2DD1ABC79417552E7A2E904A8663CF219DD20AD6D70BC','["x"]','{"total": 408, "header": 44, "indices": 340, "matrix": 8, "check": 16, "padding": 0}','[]','[1, 100, false]',1,1,0,NULL,'5a14b9ff29d60b72a17478c8',NULL);
INSERT INTO "transmissions" VALUES(3,'728572102f9f1a88002da4ac',1.79785711650122737885e+09,'delivered',X'26555A0032035CB614305AF6808DB1936389881DAB9CB465D0B37DEFADA12B72DD58E454D3FE2735DCAE3DDF8CAE5F75CFCE5D','["x"]','{"total": 408, "header": 45, "indices": 339, "matrix": 8, "check": 16, "padding": 0}','[]','[2, 100, false]',1,1,0,NULL,'c19b1cfa8d4a404afead93d2',NULL);
INSERT INTO "transmissions" VALUES(4,'2612fe04c335c1ef2da2bf0a',1.79785711665142226216e+09,'delivered',X'27802580481003602252F44AF68732A57C93533FB6B95BE90872375BB2F113A60C7442382C85666DCD7F8CFBC900DE63E5BFFF','["x"]','{"total": 408, "header": 31, "indices": 353, "matrix": 8, "check": 16, "padding": 0}','[]',NULL,1,1,0,NULL,'4bf98ffbc10d82c25c810a31',NULL);
INSERT INTO "transmissions" VALUES(5,'2ee5ddd5d527ef1592528c2e',1.79785711667685103422e+09,'delivered',X'274004B00876F40B9A246DE7FC6EC2A794431C445487C7C41082D74119ECB5F0F981A91A855F04125B04EF11BC6ECABCE1C2FB','["x"]','{"total": 408, "header": 34, "indices": 350, "matrix": 8, "check": 16, "padding": 0}','[]',NULL,1,1,0,NULL,'28c7b6a40462907b733be3d9',NULL);
INSERT INTO "transmissions" VALUES(6,'7764c76ed860ad563cc87d82',1.79785711671593070024e+09,'refused',X'275004B008BDBFB86452A1E25E94C31D50FDD9635E942FD637831BC9BC44AAC40460DCA3649C26238CF5FA0F410EEB8584D7E6','["x"]','{"total": 408, "header": 34, "indices": 350, "matrix": 8, "check": 16, "padding": 0}','[]',NULL,1,1,0,409,NULL,'Bob answered 409: the rows differ');
INSERT INTO "transmissions" VALUES(7,'a20951f0feb83399f4681793',1.79785711673104143136e+09,'queued',X'2760025804B7E46E2C0069F9DF273F0AC88416083916DF34CE51302A0E37A1CFF10FAF246D7F16164D8F12DB6616689BEC75F4','["x"]','{"total": 408, "header": 35, "indices": 349, "matrix": 8, "check": 16, "padding": 0}','[]',NULL,1,1,0,503,NULL,'Bob answered 503: busy');
CREATE INDEX transmissions_by_age ON transmissions (created);
CREATE INDEX transmissions_in_turn ON transmissions (span IS NULL, faults, sequence)
    WHERE status = 'queued';
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('transmissions',7);
COMMIT;
