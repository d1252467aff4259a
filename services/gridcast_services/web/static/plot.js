// One SVG chart. A layer is {style, points, dots?, width?}; a point is [x, y], or [x, low, high] in a band.

import { html, refill, svg } from "./dom.js";

const TIME_STEPS = [1, 5, 15, 60, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 604800, 2419200];
const TOP = 28, RIGHT = 14, BOTTOM = 24;

const whole = (point) => point.every(Number.isFinite);

function multiples(low, high, step, shift = 0) {
  const found = [];
  for (let n = Math.ceil((low + shift) / step - 1e-9); n * step - shift <= high + step * 1e-9; n++) found.push(n * step - shift);
  return found;
}

function valueTicks([low, high], wanted) {
  const power = 10 ** Math.floor(Math.log10((high - low) / wanted));
  return multiples(low, high, power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= wanted));
}

function timeTicks([low, high], wanted, clock) {
  const step = TIME_STEPS.find((each) => (high - low) / each <= wanted) ?? TIME_STEPS.at(-1);
  const label = (at) => (step < 60 ? clock.exact(at) : step >= 86400 || clock.time(at) === "00:00" ? clock.day(at) : clock.time(at));
  return multiples(low, high, step, clock.offset(high)).map((at) => [at, label(at)]);
}

function extent(values, padding) {
  const low = Math.min(...values), high = Math.max(...values);
  const room = high > low ? (high - low) * padding : Math.abs(high) * 0.05 || 1;
  return [low >= 0 ? Math.max(low - room, 0) : low - room, high + room];
}

// A missing point breaks a line, so that a gap looks like one.
function outline({ points, dots }, x, y) {
  const runs = [[]];
  for (const point of points) whole(point) && !dots ? runs.at(-1).push(point) : runs.push(whole(point) ? [point] : []);
  const trace = (run, column) => run.map((point) => `${x(point[0]).toFixed(1)},${y(point[column]).toFixed(1)}`);
  const drawn = (run) => (run[0].length === 3 ? `M${[...trace(run, 1), ...trace(run, 2).reverse()].join("L")}Z` : `M${trace(run, 1).join("L")}h0`);
  return runs.filter((run) => run.length).map(drawn).join("");
}

const KEYS = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };

// Draws into `area`, which keeps what is pointed at from one refresh to the next. Without a `clock`, x is a value like y.
// `readouts` are [x, phrases] in rising order. A mouse, a finger or the arrow keys choose one.
export function plot(area, options, height) {
  const { layers, title, unit, label, clock, range, readouts = [], marker } = options, width = area.clientWidth;
  const points = layers.flatMap((layer) => layer.points).filter(whole);
  const across = extent(points.map((point) => point[0]), 0);
  const up = range ?? extent(points.flatMap((point) => point.slice(1)), 0.06);
  const ups = valueTicks(up, height / 45).map((value) => [value, label(value)]);
  const left = 12 + 7.5 * Math.max(...ups.map(([, text]) => text.length), 2), floor = height - BOTTOM;
  const x = (value) => left + ((value - across[0]) / (across[1] - across[0])) * (width - left - RIGHT);
  const y = (value) => floor - ((value - up[0]) / (up[1] - up[0])) * (floor - TOP);
  const alongs = clock ? timeTicks(across, width / 85, clock) : valueTicks(across, width / 60).map((value) => [value, label(value)]);
  const upright = (at) => `M${x(at)},${TOP}V${floor}`;
  const nearest = (at) => readouts.reduce((best, [own], place) => (Math.abs(own - at) < Math.abs(readouts[best][0] - at) ? place : best), 0);
  const chosen = area.pointed != null && readouts[nearest(area.pointed)];

  function choose(at) {
    area.pointed = at;
    plot(area, options, height);
  }

  function point({ clientX }) {
    const share = (clientX - area.getBoundingClientRect().left - left) / (width - left - RIGHT);
    choose(across[0] + share * (across[1] - across[0]));
  }

  function step(event) {
    if (!(event.key in KEYS && readouts.length)) return;
    const place = (chosen ? readouts.indexOf(chosen) : nearest(marker || across[1])) + KEYS[event.key];
    choose(readouts[Math.min(Math.max(place, 0), readouts.length - 1)][0]);
    event.preventDefault();
  }

  // A finger leaves the chart when it is lifted, which is when its values can first be read.
  const onpointerleave = ({ pointerType }) => { if (pointerType === "mouse") choose(null); };
  const drawing = svg(
    "svg", { width, height, role: "img", "aria-label": title, tabindex: 0, onpointerdown: point, onpointermove: point, onpointerleave, onkeydown: step },
    svg("text", { x: 0, y: 12 }, unit),
    ups.map(([value, text]) => [
      svg("path", { class: "grid", d: `M${left},${y(value)}H${width - RIGHT}` }),
      svg("text", { x: left - 7, y: y(value) + 4, "text-anchor": "end" }, text),
    ]),
    alongs.map(([at, text]) => svg("text", { x: Math.min(x(at), width - 20), y: height - 6, "text-anchor": "middle" }, text)),
    marker && svg("path", { class: "nominal", d: upright(marker) }),
    layers.map((layer) => svg("path", { class: layer.style, d: outline(layer, x, y), "stroke-width": layer.width ?? 2 })),
    chosen && svg("path", { class: "pointer", d: upright(chosen[0]) }),
  );
  const phrases = chosen ? chosen[1].filter((each) => each).map((each) => [html("span", { class: "whole" }, each), " "]) : html("small", {}, "Point, touch or use the arrow keys for values.");
  refill(area, drawing, html("p", { class: "readout", "aria-live": "polite" }, phrases));
}

export function legend(layers) {
  const shape = (layer) => (layer.dots ? "M8,5h0" : layer.points[0]?.length === 3 ? "M0,0H16V10H0Z" : "M1,5H15");
  const swatch = (layer) => svg("svg", { width: 16, height: 10, "aria-hidden": "true" }, svg("path", { class: layer.style, d: shape(layer) }));
  const named = layers.filter((layer) => layer.name && layer.points.some(whole));
  return html("div", { class: "legend row" }, named.map((layer) => html("span", {}, swatch(layer), layer.name)));
}
