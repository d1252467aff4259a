// The stream view's tables: each step and period, and how its means, events and paths have held.

import { card, html, table } from "./dom.js";
import { amount, count, eventName, narrowest, percent, seconds, signed, span } from "./words.js";

const figure = (value) => (value == null ? "–" : amount(value));
const during = (step, times) => times.between(seconds(step.start), seconds(step.end));
const heading = (title, unit, times) => [title, html("small", {}, ` · ${unit}, ${times.zone}`)];

function forecastColumns(steps, title, times) {
  const name = narrowest(steps[0].intervals);
  return [
    [title, (step) => during(step, times), "whole"],
    ["Median", (step) => amount(step.median)],
    [`${name}% interval`, (step) => step.intervals[name].map(amount).join(" to ")],
    ["Mean", (step) => amount(step.mean)],
    ...(steps[0].events ?? []).map((event, place) => [`Chance: ${eventName(event)}`, (step) => percent(step.events?.[place]?.probability)]),
  ];
}

export function steps({ summary, forecast, outcomes, explanation }, times) {
  if (!forecast) return null;
  const outcome = (step) => outcomes.get(seconds(step.end)), [, inputs, effect] = explanation ?? [];
  const columns = [
    ...forecastColumns(forecast.steps, "Step", times),
    forecast.steps.some((step) => outcome(step) != null) && ["Outcome", (step) => figure(outcome(step))],
    effect && ["Median without inputs", (step, place) => amount(step.median - effect[place])],
    ...(inputs ?? []).map(([name, values]) => [`Input: ${name}`, (_, place) => figure(values[place])]),
  ];
  return card("steps", heading("Steps", summary.unit, times), table("Steps", columns, forecast.steps));
}

export function periods({ summary, forecast }, times) {
  if (!forecast?.periods?.length) return null;
  const [first, ...rest] = forecastColumns(forecast.periods, "Period", times);
  const length = ["Length", (period) => span(seconds(period.end) - seconds(period.start)), "number medium"];
  return card("periods", heading("Means over periods", summary.unit, times), table("Periods", [first, length, ...rest], forecast.periods));
}

// Each row is [what, the forecasts said, it happened, outcomes].
function promises({ events, paths, periods: byLength, outcomes }) {
  const ofEvents = (own, prefix, number) => own.map((each) => [prefix + eventName(each), each.said, each.happened, number]);
  return [
    ...ofEvents(events, "A step ", outcomes),
    ...Object.entries(paths).map(([name, own]) => [`The horizon's ${name} inside its interval`, 0.9, own.picp_90, own.outcomes]),
    ...Object.entries(byLength).flatMap(([length, own]) => [
      ...Object.entries(own.picp).slice(0, 1).map(([name, share]) => [`A period of ${length} inside its interval`, name / 100, share, own.outcomes]),
      ...ofEvents(own.events, `A period of ${length} `, own.outcomes),
    ]),
  ].filter((row) => row[3]);
}

export function held({ summary }) {
  const rows = promises(summary), columns = [["What", (row) => row[0], ""], ["Said", (row) => percent(row[1])], ["Happened", (row) => percent(row[2])]];
  if (!rows.length && summary.mean_bias == null) return null;
  return card("held", "What was said, and what happened",
    summary.mean_bias != null && html("p", {}, `The mean has been off by ${signed(summary.mean_bias)}, over ${count(summary.outcomes)} outcomes.`),
    rows.length && table("Probabilities", columns, rows));
}
