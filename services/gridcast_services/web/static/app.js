// Picks the view from the address, keeps it fresh, and says when it is not.

import { html, refill } from "./dom.js";
import { fleetView } from "./fleet.js";
import { streamView } from "./stream.js";
import { clock } from "./words.js";

const REFRESH_MS = 2000;
const PATIENCE_MS = 8000;
const [main, banner, connection, zone] = ["main", "#banner", "#connection", "#zone"].map((each) => document.querySelector(each));
let view, data, heard, timer, requests = 0;

function announce(state, word, ...content) {
  Object.assign(connection, { className: `pill ${state}`, textContent: word });
  Object.assign(banner, { className: state, hidden: !content.length });
  refill(banner, content);
  document.body.classList.toggle("disconnected", state === "alarm");
}

function announceFailure(status) {
  const times = clock();
  const since = heard ? ` What you see is from ${times.full(heard)} ${times.zone}.` : "";
  const signIn = html("button", { onclick: () => location.reload() }, "Sign in");
  if (status === 401) announce("alarm", "signed out", `The engine asks for a token, or no longer takes yours.${since} `, signIn);
  else if (status === 403) announce("alarm", "not allowed", "Your token does not open this stream.");
  else if (status) announce("alarm", "error", `The engine answers with error ${status}.${since} Trying again.`);
  else announce("alarm", "disconnected", `The engine does not answer.${since} Trying again.`);
}

async function ask() {
  // From the origin, since a browser refuses to fetch relative to an address that holds a password.
  const address = new URL(view.address(), location.origin + location.pathname);
  try {
    const reply = await fetch(address, { headers: { "X-Requested-With": "dashboard" }, signal: AbortSignal.timeout(PATIENCE_MS) });
    return reply.ok ? { content: await reply.json() } : { status: reply.status };
  } catch {
    return {};
  }
}

async function refresh() {
  clearTimeout(timer);
  const request = ++requests;
  const { content, status } = await ask();
  if (request !== requests) return;
  timer = setTimeout(refresh, REFRESH_MS);
  if (!content) return announceFailure(status);
  [data, heard] = [content, Date.now() / 1000];
  if (data.ready) announce("ok", "live");
  else announce("degraded", "not ready", "The engine is starting, recovering or waiting for a server. Streams may be missing or behind.");
  view.show(data);
}

function route() {
  const asked = new URLSearchParams(location.hash.slice(1));
  main.replaceChildren();
  [view, data] = [(asked.has("stream") ? streamView : fleetView)(main, asked, refresh), null];
  refresh();
}

const redraw = () => data && view.show(data);
zone.value = localStorage.getItem("zone") ?? "utc";
zone.onchange = () => { localStorage.setItem("zone", zone.value); redraw(); };
addEventListener("resize", redraw);
addEventListener("hashchange", route);
route();
