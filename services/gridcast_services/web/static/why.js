// Why the forecast is what it is: its day, the plans and spans in force, a sum's members, and its inputs.

import { card, html } from "./dom.js";
import { amount, count, linkTo, seconds, span } from "./words.js";

const MEMBERS_SHOWN = 50;

function spans({ summary, forecast, now }, times) {
  const since = forecast ? seconds(forecast.issued_at) : now;
  const when = ({ start, end }) => (end ? times.between(seconds(start), seconds(end)) : `Since ${times.full(seconds(start))}`);
  const line = (each) => `${when(each)}: ${each.text} (number ${each.id})`;
  const past = summary.spans.filter(({ end }) => end && seconds(end) <= since), inForce = summary.spans.filter((each) => !past.includes(each));
  return [["Plans and spans", inForce.length ? inForce.map(line) : ["None is in force."]], ["In its history", past.slice(-3).map(line)]];
}

function members({ members: all }) {
  const shown = all.slice(0, MEMBERS_SHOWN).map(([name, weight]) => [`${amount(weight)} × `, name ? linkTo(name) : "another stream"]);
  return all.length > shown.length ? [...shown, `and ${count(all.length - shown.length)} more`] : shown;
}

function inputs({ detail, forecast, explanation, now }) {
  if (!detail?.known.length) return [];
  if (!explanation) return [`${detail.known.join(", ")}. Their use is shown with the next forecast.`];
  const [, used, effect] = explanation, issued = seconds(forecast.issued_at);
  const lines = used.map(([name, values, knownAt]) => {
    const had = values.filter((value) => value != null).length;
    const age = knownAt == null ? "" : `, at the newest ${span(Math.max(issued - knownAt, 0))} old when it was issued`;
    return had ? `${name}: for ${had} of ${values.length} steps${age}.` : `${name}: lacking.`;
  });
  if (detail.informed) lines.push(`Inputs last came ${span(Math.max(now - detail.informed, 0))} ago.`);
  if (effect) lines.push(`They moved the median by ${amount(Math.min(...effect))} to ${amount(Math.max(...effect))} ${forecast.unit}; see Steps.`);
  return lines;
}

function model({ summary }, times) {
  if (!summary.model || summary.derived_from) return [];
  const { name, fitted_at: fittedAt } = summary.model;
  return [name === "warm-up" ? "None is fitted yet, so a warm-up forecast serves." : `${name}, fitted on values up to ${times.full(seconds(fittedAt))}.`];
}

export function why(view, times) {
  const topics = [["Model", model(view, times)], ["Day", view.days ?? []], ["Sum of", members(view)], ["Known inputs", inputs(view)], ...spans(view, times)];
  const entry = ([title, lines]) => lines.length && [html("dt", {}, title), lines.map((line) => html("dd", {}, line))];
  return card("why", "Why this forecast", html("dl", { tabindex: 0 }, topics.map(entry)));
}
