// Numbers, times and states as people read them.

import { html } from "./dom.js";

export const STATES = { stale: "stale", alarm: "alarm", degraded: "degraded", warming_up: "warming up", ok: "ok" };
export const ALARMS = { coverage: "coverage", coverage_uncalibrated: "coverage before calibration", skill: "lost skill", level: "low level" };
export const NAIVES = { persistence: "persistence", yesterday: "yesterday", last_week: "last week" };

export const pill = (state) => html("span", { class: `pill ${state}` }, STATES[state]);
// The engine's reasons in short, less the one that only repeats the state.
export const causes = (stream) =>
  stream.reasons.filter(({ code }) => code !== stream.state).map(({ code }) => ALARMS[code] ?? code.replaceAll("_", " ")).join(", ");
export const linkTo = (name) => html("a", { href: `#${new URLSearchParams({ stream: name })}` }, name);
export const narrowest = (intervals) => Object.keys(intervals).sort((a, b) => a - b)[0];
export const seconds = (stamp) => Date.parse(stamp) / 1000;

export const count = (value) => value.toLocaleString("en");
export const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
export const amount = (value) =>
  (value + 0).toLocaleString("en", Math.abs(value) < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 });

export function span(length) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => length >= size) ?? [1, "s"];
  return `${+(length / size).toFixed(size > 60 ? 1 : 0)} ${unit}`;
}

export const lastTick = (stream) => (stream.reasons[0]?.code === "no_ticks" ? "never" : `${span(stream.silence_seconds)} ago`);
export const signed = (share) => (share > 0 ? "+" : "") + percent(share);
export const eventName = ({ type, threshold }) => `${type === "ramp" ? "move over" : type} ${amount(threshold)}`;
// Keeps a figure, or a phrase with one, on one line.
export const whole = (text) => html("span", { class: "whole" }, text);

// Formats in the zone that the header asks for.
export function clock(streamZone = "UTC") {
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const zone = { utc: "UTC", stream: streamZone, browser: own }[document.getElementById("zone").value];
  const format = (options) => {
    const formatter = new Intl.DateTimeFormat("en-GB", { timeZone: zone, ...options });
    return (time) => formatter.format(time * 1000);
  };
  const day = format({ day: "numeric", month: "short" });
  const year = format({ year: "numeric" });
  const time = format({ hour: "2-digit", minute: "2-digit" });
  const full = (at) => `${day(at)}${year(at) === year(Date.now() / 1000) ? "" : ` ${year(at)}`} ${time(at)}`;
  const offset = (at) => {
    const [hours, minutes] = time(at).split(":");
    return hours * 3600 + minutes * 60 - (Math.floor(at / 60) * 60) % 86400;
  };
  // As a datetime-local input holds a time, and back. The second pass allows for a change of the clocks in between.
  const sortable = new Intl.DateTimeFormat("sv-SE", { timeZone: zone, dateStyle: "short", timeStyle: "medium" });
  const wall = (at) => sortable.format(at * 1000).replace(" ", "T");
  const ahead = (at) => seconds(`${wall(at)}Z`) - at;
  const fromWall = (text) => { const plain = seconds(`${text}Z`); return plain - ahead(plain - ahead(plain)); };
  const between = (start, end) => `${full(start)} to ${end - start < 86400 ? time(end) : full(end)}`;
  return { between, wall, fromWall, zone, day, time, full, offset, exact: format({ timeStyle: "medium" }) };
}
