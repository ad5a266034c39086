// The health panel: the radio, the clients, the disk, and everything that was dropped.

import { byId, show, showReadings } from "../dom.js";
import { roughly, size, words } from "../format.js";
import { on, station } from "../station.js";

const LOW_DISK_BYTES = 1e9;
const RADIO_TONES = { receiving: "good", transmitting: "warn", starting: "warn", ended: "warn" };

const counted = (counts) => Object.entries(counts).filter(([, count]) => count);

on("status", (status) => {
  const { disk, radio } = status;
  const failures = {};
  for (const [name, count] of status.channels.flatMap(({ counts }) => counted(counts))) {
    if (name.startsWith("failed_") || name === "receiver_faults") failures[name] = (failures[name] ?? 0) + count;
  }
  const drops = counted({ ...status.drops, ...failures });
  const alarms = Object.keys(status.alarms).join(", ");
  show(byId("uptime"), `up ${roughly(status.uptime_s)}`);
  showReadings(byId("health-readings"), [
    station.description.has_radio && ["Radio", radio, RADIO_TONES[radio] ?? "bad"],
    ["Alarms", ...(alarms ? [alarms, "bad"] : ["none"])],
    ["Warnings", ...(status.warnings.length ? [`${status.warnings.length}: see gsd status`, "warn"] : ["none"])],
    ["Clients", counted(status.clients).map(([port, count]) => `${port} ${count}`).join(", ")],
    ["Commands", `${status.commands_sent} sent, ${status.commands_refused} refused${status.commands_interrupted ? `, ${status.commands_interrupted} interrupted` : ""}`],
    ["Disk", ...(disk ? [`${size(disk.free_bytes)} free of ${size(disk.total_bytes)}`, disk.free_bytes < LOW_DISK_BYTES ? "bad" : ""] : ["unknown", "warn"])],
    ["Archive", disk && size(disk.archive_bytes)],
    ["Drops", drops.length ? "" : "none"],
    ...drops.map(([reason, count]) => [`· ${words(reason)}`, count, reason === "waterfall_rows" ? "dim" : "warn"]),
  ]);
});
