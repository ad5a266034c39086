-- An archive as version 1 wrote it. Every later release must open it: never edit this file.
PRAGMA application_id = 1196639297;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE commands (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time_s REAL NOT NULL,
    source TEXT NOT NULL,
    channel TEXT,
    pass_id INTEGER,
    data BLOB NOT NULL,
    fate TEXT NOT NULL,
    reason TEXT NOT NULL,
    finished_s REAL
);
INSERT INTO "commands" VALUES(1,1775822400.0,'console 127.0.0.1:5000','uhf',NULL,X'01','sent','',1775822401.0);
CREATE TABLE cursors (follower TEXT PRIMARY KEY, frame_id INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO "cursors" VALUES('sids',1);
CREATE TABLE frames (
    id INTEGER PRIMARY KEY AUTOINCREMENT,  -- in order of arrival and never reused, so it can be a cursor
    time_s REAL NOT NULL,
    channel TEXT NOT NULL,
    origin TEXT NOT NULL,  -- air, simulated or replayed
    norad_id INTEGER,
    pass_id INTEGER,
    frequency_hz REAL,
    doppler_hz REAL,
    azimuth_deg REAL,
    elevation_deg REAL,
    data BLOB NOT NULL,
    valid INTEGER NOT NULL,
    offset_s REAL,
    duration_s REAL,
    snr_db REAL,
    rssi_dbfs REAL,
    frequency_offset_hz REAL,
    deviation_hz REAL,
    baud REAL,
    corrected INTEGER NOT NULL,
    repaired INTEGER NOT NULL,
    quality REAL,
    failed TEXT,
    checks TEXT NOT NULL,  -- this and the next two are JSON
    ax25 TEXT,
    csp TEXT
);
INSERT INTO "frames" VALUES(1,1775822400.0,'uhf','air',90001,1,NULL,9000.5,NULL,NULL,X'0012C0DB',1,1.5,0.25,12.34,-60.5,-120.0,2400.0,9600.5,2,1,0.75,NULL,'["fcs", "crc32"]','{"destination":"CQ","source":"CUBSAT-1","repeaters":["RELAY"],"control":3,"pid":240,"info":"ff696e666f"}','{"priority":2,"source":1,"destination":10,"destination_port":11,"source_port":12,"flags":0,"payload":"12e4"}');
INSERT INTO "frames" VALUES(2,1775822401.0,'uhf','air',NULL,1,NULL,NULL,NULL,NULL,X'01',0,0.0,0.0,NULL,NULL,NULL,NULL,NULL,0,0,1.0,'fcs','[]',NULL,NULL);
CREATE TABLE hearings (
    frame_id INTEGER NOT NULL,
    station TEXT NOT NULL,
    time_s REAL NOT NULL,
    snr_db REAL,
    rssi_dbfs REAL,
    frequency_offset_hz REAL,
    elevation_deg REAL,
    PRIMARY KEY (frame_id, station)
) WITHOUT ROWID;
INSERT INTO "hearings" VALUES(1,'GROUND',1775822400.0,12.0,NULL,NULL,NULL);
CREATE TABLE identity (token TEXT NOT NULL);
INSERT INTO "identity" VALUES('7f890810fc402b24');
CREATE TABLE passes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    norad_id INTEGER NOT NULL,
    rise_s REAL NOT NULL,  -- every time is in Unix seconds
    peak_s REAL NOT NULL,
    set_s REAL NOT NULL,
    rise_azimuth_deg REAL NOT NULL,
    peak_elevation_deg REAL NOT NULL,
    set_azimuth_deg REAL NOT NULL,
    latitude_deg REAL NOT NULL,
    longitude_deg REAL NOT NULL,
    altitude_m REAL NOT NULL,
    orbit TEXT NOT NULL  -- OMM as JSON: with the site, enough to draw the pass again
);
INSERT INTO "passes" VALUES(1,90001,1775822400.0,1775822700.0,1775823000.0,170.0,45.5,350.0,46.73,-117.17,780.0,'{"OBJECT_NAME": "TESTSAT", "NORAD_CAT_ID": 90001, "EPOCH": "2026-04-10T12:00:00.000000", "MEAN_MOTION": 15.1, "ECCENTRICITY": 0.0012, "INCLINATION": 97.5, "RA_OF_ASC_NODE": 120.25, "ARG_OF_PERICENTER": 80.0, "MEAN_ANOMALY": 280.0, "BSTAR": 0.00012345}');
CREATE TABLE refusals (
    follower TEXT NOT NULL,
    frame_id INTEGER NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (follower, frame_id)
) WITHOUT ROWID;
INSERT INTO "refusals" VALUES('sids',1,'400');
CREATE TABLE transmissions (
    period INTEGER NOT NULL,  -- time_s // 2: it keeps new rows on the same few pages of the file
    digest INTEGER NOT NULL,  -- of the channel, the origin and the bytes
    time_s REAL NOT NULL,
    frame_id INTEGER NOT NULL,
    PRIMARY KEY (period, digest, time_s, frame_id)
) WITHOUT ROWID;
CREATE INDEX passes_by_satellite ON passes (norad_id, set_s);
CREATE INDEX frames_by_time ON frames (time_s);
CREATE INDEX frames_by_pass ON frames (pass_id) WHERE pass_id IS NOT NULL;
CREATE INDEX commands_by_time ON commands (time_s);
CREATE INDEX commands_queued ON commands (id) WHERE fate = 'queued';
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('passes',1);
INSERT INTO "sqlite_sequence" VALUES('frames',2);
INSERT INTO "sqlite_sequence" VALUES('commands',1);
COMMIT;
