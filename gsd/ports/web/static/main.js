// A panel is a <section> of index.html and a module that listens to station.js. Importing it starts it.

import "./panels/bar.js";
import "./panels/lock.js";
import "./panels/radio.js";
import "./panels/pass.js";
import "./panels/rotator.js";
import "./panels/stations.js";
import "./panels/frames.js";
import "./panels/uplink.js";
import "./panels/schedule.js";
import "./panels/telemetry.js";
import "./panels/transfers.js";
import "./panels/history.js";
import "./panels/trends.js";
import "./panels/health.js";
import { connect } from "./station.js";

connect();
