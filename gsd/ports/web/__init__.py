"""The console in the browser, its API, `/healthz` and `/metrics`. docs/console.md describes them.

port        `WebPort`, and `settings` its table
app         puts the parts below together
connection  who may connect, and for how long
guard       Host, Origin, the token and the security headers, for every route
token       the tokens' files
messages    JSON in and out
views       the station, its status, a frame and a command as JSON
disk        reads that may block

These have `routes`:

live        the WebSocket, fed by `spectrum`
controls    commands, the inhibit, gain and trim
transfers   files to and from the satellite
frames      the archive's frames, and their telemetry
passes      those to come, and those in the archive
monitoring  `/healthz`, `/metrics` and the status

static/ is the page. `main.js` starts its panels, which learn of the station from `station.js`.
"""
