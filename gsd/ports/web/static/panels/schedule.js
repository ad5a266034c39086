// The commands that are stored for later, and those that were missed. They share the uplink's table.

import { remove } from "../api.js";
import { byId, complain, make, show } from "../dom.js";
import { clock, dayAndMinute, roughly, seconds } from "../format.js";
import { nowS, on, station } from "../station.js";

const toggle = byId("show-schedule");
let rows = new Map(); // by id. They are kept, so that news cannot take a button from under the pointer

const isWaiting = ({ fate }) => fate === "scheduled" || fate === "queued";

/** In the place of the other commands, so that a long schedule cannot hide the result of one. */
export function showSchedule(isShown) {
  toggle.ariaPressed = String(isShown);
  [byId("schedule").hidden, byId("commands").hidden] = [!isShown, isShown];
}

function makeRow() {
  const [button, what, remark] = [make("button"), make("span"), make("small")];
  const row = { button, what, remark, element: make("tr", make("td.dim"), make("td"), make("td"), make("td.fill", button, what, remark)) };
  button.addEventListener("click", () => remove(`schedule/${isWaiting(row.entry) ? row.entry.id : "missed"}`).catch(complain));
  return row;
}

function showRows() {
  for (const { entry, element, button, what, remark } of rows.values()) {
    const [number, time, fate] = element.cells, startS = seconds(entry.start);
    const wait = `${entry.next_pass ? "In the pass that begins in" : "In"} ${roughly(startS - nowS())}`;
    show(number, `S${entry.id}`);
    show(time, Math.abs(startS - nowS()) < 43_200 ? clock(startS) : dayAndMinute(startS));
    show(fate, entry.fate, isWaiting(entry) ? "warn" : "bad");
    show(what, [station.description.channels.length > 1 && entry.channel, entry.name ?? entry.hex].filter(Boolean).join(" "));
    show(remark, [entry.reason || (startS > nowS() && wait), entry.order && `order ${entry.order}`].filter(Boolean).join(", "));
    show(button, isWaiting(entry) ? "Cancel" : "Clear");
    button.ariaLabel = isWaiting(entry) ? `Cancel scheduled command ${entry.id}` : "Clear the missed commands";
    button.disabled = !(station.access.unlocked && station.isOnline);
    element.title = [`From ${entry.origin}`, `Its window is from ${entry.start} to ${entry.end}`, entry.hex].join("\n");
  }
}

function adopt({ schedule }) {
  const before = [...rows.keys()].join();
  rows = new Map(schedule.map((entry) => [entry.id, Object.assign(rows.get(entry.id) ?? makeRow(), { entry })]));
  if ([...rows.keys()].join() !== before) byId("schedule").replaceChildren(...[...rows.values()].map(({ element }) => element));
  const waiting = schedule.filter(isWaiting).length, missed = schedule.length - waiting;
  show(toggle, [waiting && `${waiting} scheduled`, missed && `${missed} missed`].filter(Boolean).join(", "), missed ? "bad" : "");
  toggle.hidden = !schedule.length;
  if (toggle.hidden) showSchedule(false);
  showRows();
}

toggle.addEventListener("click", () => showSchedule(byId("schedule").hidden));
on("schedule", adopt);
on("online", (isOnline) => (isOnline ? adopt({ schedule: [] }) : showRows())); // a new socket tells of any that there are
for (const type of ["status", "access"]) on(type, showRows);
