"""Many stations, one mission. docs/network.md describes it.

errand      a service that reaches out, and keeps trying
outbox      a station's archive, as a queue of frames to pass on
sids        forwarding to a mission database
messages    the subjects and messages on NATS
login       the address and credentials of the server
connection  one connection to it; only this and what builds on it need nats-py
member      a station's side: its frames and status
remote      a station's side: commands from the hub
hub         gsd without a radio
stream      the server's store of frames, and how the hub reads it
intake      the hub's side: frames, each transmission once
dispatch    the hub's side: each command through one station
roster      what the hub knows of each station
catalog     which of these run in a daemon
"""
