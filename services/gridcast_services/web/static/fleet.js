// The fleet view. The engine searches, sorts and pages, so that its size costs the browser nothing.

import { html, refill, svg } from "./dom.js";
import { STATES, causes, clock, count, lastTick, linkTo, narrowest, percent, pill, seconds } from "./words.js";

const PAGE = 50, GAUGE_REACH = 0.1;

// It outlives the view, so that coming back from a stream finds the list as it was.
const query = { q: "", state: "", offset: 0 };
const given = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));
export const fleetAddress = () => `#${given(query)}`;

function gauge(error, state) {
  const at = 50 + 44 * Math.max(Math.min(error / GAUGE_REACH, 1), -1);
  return svg("svg", { class: `gauge ${state}`, width: 100, height: 14, "aria-hidden": true },
    svg("path", { class: "grid", d: "M4,7H96" }), svg("path", { class: "nominal", d: "M50,1V13" }), svg("path", { class: "dots", d: `M${at},7h0` }));
}

function cells(stream, times) {
  const name = narrowest(stream.intervals), scores = stream.intervals[name];
  return [
    ["Stream", "", [linkTo(stream.stream), html("small", { class: "narrow" }, `last tick ${lastTick(stream)}`)]],
    ["State", "", [pill(stream.state), " ", html("small", { title: stream.reasons.map(({ text }) => text).join("\n") }, causes(stream))]],
    ["Kind", "soft medium", `${stream.kind}, ${stream.unit}`],
    ["Coverage", "number", scores ? [percent(scores.picp), html("small", {}, ` of ${name}%`), gauge(scores.ace, stream.state)] : "–"],
    ["Uncalibrated", "number wide", percent(scores?.picp_uncalibrated)],
    ["Skill over reference", "number medium", html("span", { class: stream.reference_skill < 0 ? "bad" : "" }, percent(stream.reference_skill))],
    ["Last tick", "number soft medium", lastTick(stream)],
    [`Issued, ${times.zone}`, "number soft wide", stream.issued_at ? times.full(seconds(stream.issued_at)) : "–"],
  ];
}

function table(streams) {
  const times = clock(), rows = streams.map((stream) => cells(stream, times));
  return html("table", {},
    html("thead", {}, html("tr", {}, rows[0].map(([title, style]) => html("th", { class: style }, title)))),
    html("tbody", {}, rows.map((row, place) => html("tr", { "data-key": streams[place].stream }, row.map(([, style, content]) => html("td", { class: style }, content))))));
}

export function fleetView(main, asked, refresh) {
  const offset = Math.max(parseInt(asked.get("offset")) || 0, 0);
  Object.assign(query, { q: asked.get("q") ?? "", state: asked.get("state") in STATES ? asked.get("state") : "", offset });
  function ask(changes) {
    Object.assign(query, { offset: 0 }, changes);
    history.replaceState(null, "", fleetAddress());
    refresh();
  }
  const counts = html("div", { class: "tiles counts" }), pager = html("div", { class: "row end" }), list = html("div", { class: "card" });
  const search = html("input", { type: "search", placeholder: "Search streams", "aria-label": "Search streams", value: query.q, oninput: () => ask({ q: search.value.trim() }) });
  document.title = "gridcast";
  main.append(counts, html("div", { class: "row" }, search, pager), list);

  function show({ streams, matching, states, ready }) {
    if (query.offset && query.offset >= matching) return ask({});
    const total = Object.values(states).reduce((sum, each) => sum + each);
    const tile = (state, name, number) => html("button",
      { class: `tile ${number ? state : "none"}`, "aria-pressed": query.state === state, onclick: () => ask({ state }) },
      html("b", {}, count(number)), html("small", {}, name));
    refill(counts, tile("", "streams", total), Object.entries(STATES).map(([state, name]) => tile(state, name, states[state])));
    const turn = (text, offset) => Object.assign(html("button", { onclick: () => ask({ offset }) }, text), { disabled: offset < 0 || offset >= matching });
    refill(pager, matching && `${count(query.offset + 1)} to ${count(query.offset + streams.length)} of ${count(matching)}, worst first`,
      matching > PAGE && [turn("Previous", query.offset - PAGE), turn("Next", query.offset + PAGE)]);
    const empty = total ? "No stream matches." : "No tick has arrived yet. Streams appear here with their first one.";
    const none = ready ? empty : "Not known now: the engine is not ready.";
    refill(list, streams.length ? table(streams) : html("p", { class: "empty" }, none));
  }

  return { address: () => `v1/streams?${given({ ...query, sort: "worst", limit: PAGE })}`, show };
}
