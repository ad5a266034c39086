"""What a station keeps on disk. docs/archive.md describes it.

store     `Archive`: frames, commands and passes in SQLite
records   what goes in and comes out, and `Selection`
database  the connection, and `ArchiveError`
schema    the tables, and how an old file is brought up to date
export    frames as JSON Lines, CSV, KISS or pcap
recorder  `PassRecorder`: a pass's samples as SigMF, under a quota
"""
