-- A finished get, a get that is half there, and a queued put. Never change this file.
BEGIN TRANSACTION;
CREATE TABLE bodies (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
INSERT INTO "bodies" VALUES(3,X'626F6479');
CREATE TABLE links (channel TEXT PRIMARY KEY, state TEXT NOT NULL);
INSERT INTO "links" VALUES('coug','{"session_id": 2, "session_is_open": true, "sender": {"state": "idle", "message_id": 2, "keep_alive": true, "confirmed": 1, "contact_s": 1800000001.0, "reserved_until_s": [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]}, "arrivals": {"1": {"keep_alive": true, "heard_s": 1800000001.5, "last": null, "recent": [0], "size_bytes": 29, "parts": {}}}}');
CREATE TABLE messages (channel TEXT PRIMARY KEY, message BLOB NOT NULL);
INSERT INTO "messages" VALUES('coug',X'0002000000000000000000000352455155455354006C6F679B7478C6');
CREATE TABLE segments (
    channel TEXT, message_id INTEGER, number INTEGER, data BLOB NOT NULL,
    PRIMARY KEY (channel, message_id, number)
);
INSERT INTO "segments" VALUES('coug',1,0,X'000200000000000000000000176C6F670066697273742068616C662C20');
CREATE TABLE transfers (id INTEGER PRIMARY KEY, record TEXT NOT NULL);
INSERT INTO "transfers" VALUES(1,'{"id": 1, "time": "2026-12-21T15:54:15.195Z", "channel": "coug", "direction": "get", "name": "eps/status", "state": "done", "reason": "", "size_bytes": 36, "done_bytes": 36, "path": "inbox/coug/eps_status"}');
INSERT INTO "transfers" VALUES(2,'{"id": 2, "time": "2026-12-21T15:54:16.291Z", "channel": "coug", "direction": "get", "name": "log", "state": "active", "reason": "", "size_bytes": 23, "done_bytes": 23, "path": null}');
INSERT INTO "transfers" VALUES(3,'{"id": 3, "time": "2026-12-21T15:54:16.311Z", "channel": "coug", "direction": "put", "name": "queued", "state": "queued", "reason": "", "size_bytes": 4, "done_bytes": 0, "path": null}');
COMMIT;
PRAGMA user_version = 1;
