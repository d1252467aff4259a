// What each chart of the stream view shows. Each gives options for `plot`, or nothing while it has no data.

import { amount, narrowest, percent, seconds, span } from "./words.js";

const share = (value) => `${+(100 * value).toFixed(1)}%`;
const level = (points, value) => [[points[0].end, value], [points.at(-1).end, value]];

// The newest granules as [end, outcome, low, median, high], with an empty one in each gap.
function past(detail, horizons, lead = "first_lead") {
  if (!detail) return [];
  const since = detail.ends.at(-1) - Math.max(Math.min(horizons, detail.day_ahead ? 3 : 9) * detail.horizon, 6 * horizons * detail.granule);
  const rows = detail.ends.map((end, place) => [end, detail.outcomes[place], ...detail[lead][place]]).filter(([end]) => end >= since);
  return rows.flatMap((row, place) => (place && row[0] - rows[place - 1][0] > detail.granule ? [[null], row] : [row]));
}

// Joins what is to come onto the newest outcome.
const joint = (rows, issued) => rows.filter(([end]) => end === seconds(issued)).map((row) => row.slice(0, 2));

// The same rows for an archived forecast, where the outcomes under its steps are held against its own interval.
function measured({ outcomes, granule, forecast }) {
  const bounds = new Map(forecast.steps.map((step) => [seconds(step.end), step.intervals[narrowest(step.intervals)]]));
  const rows = outcomes.map(([end, y]) => [end, y, bounds.get(end)?.[0], null, bounds.get(end)?.[1]]);
  return rows.flatMap((row, place) => (place && row[0] - rows[place - 1][0] > granule ? [[null], row] : [row]));
}

export function fan({ summary, forecast, detail, archived }, clock, lead) {
  const rows = archived ? measured(archived) : past(detail, 4, lead), steps = forecast?.steps ?? [];
  if (!rows.length && !steps.length) return;
  const daily = archived ? forecast.issued_at < steps[0].start : detail?.day_ahead;
  const start = forecast && !(archived && daily) ? joint(rows, steps[0].start) : [];
  const ahead = (values) => steps.map((step) => [seconds(step.end), ...values(step)]);
  const band = (bounds, name) => ({ style: "band", name, points: [...start.map(([at, y]) => [at, y, y]), ...ahead(bounds)] });
  const coverages = Object.keys(steps[0]?.intervals ?? {}).sort((a, b) => a - b);
  const quartiles = [0.25, 0.75].map((each) => forecast?.levels.indexOf(each) ?? -1), halved = !quartiles.includes(-1);
  const shown = [...(halved ? [50] : []), ...coverages.slice(0, 2)];
  const then = detail && `${detail.coverage}% interval, ${detail.day_ahead ? "the day" : span(lead === "first_lead" ? detail.granule : detail.horizon)} before`;
  return {
    clock, unit: summary.unit, label: amount, marker: forecast && (start.length || daily) && seconds(forecast.issued_at),
    layers: [
      { style: "past", name: then, points: archived ? [] : rows.map(([end, , low, , high]) => [end, low, high]) },
      ...coverages.slice(0, 2).map((name, place) => band((step) => step.intervals[name], !place && `${shown.join(", ")}% intervals`)),
      ...(halved ? [band((step) => quartiles.map((place) => step.quantiles[place]))] : []),
      { style: "forecast", name: "median", points: [...start, ...ahead((step) => [step.median])] },
      { style: "outcome", name: "what happened", points: rows.map((row) => [row[0], row[1]]) },
      { style: "miss", name: "missed", dots: true, points: rows.filter(([, y, low, , high]) => low != null && (y < low || y > high)).map((row) => row.slice(0, 2)) },
    ],
    readouts: fanReadouts(rows, steps, { clock, granule: archived?.granule ?? detail?.granule, coverage: detail?.coverage }),
  };
}

// One for each step, with all that is known of it: after an auction, a step has both a forecast and an outcome.
function fanReadouts(rows, steps, { clock, granule, coverage }) {
  const found = new Map();
  for (const [end, outcome, low, median, high] of rows) {
    if (outcome != null) found.set(end, { start: end - granule, outcome, median, low, high, coverage });
  }
  for (const step of steps) {
    const end = seconds(step.end), name = narrowest(step.intervals), [low, high] = step.intervals[name];
    found.set(end, { ...found.get(end), start: seconds(step.start), median: step.median, low, high, coverage: name });
  }
  return [...found].sort(([a], [b]) => a - b).map(([end, each]) => [end, [
    clock.between(each.start, end),
    each.median != null && `median ${amount(each.median)}`,
    each.low != null && `${each.coverage}% interval ${amount(each.low)} to ${amount(each.high)}`,
    each.outcome != null && `outcome ${amount(each.outcome)}`,
  ]]);
}

export function scenarios({ summary, scenarios: set, detail }, clock) {
  if (!set) return;
  const rows = past(detail, 0.5), start = joint(rows, set.start);
  const paths = set.paths.map((path, k) => ({
    style: "path",
    name: !k && `${set.paths.length} paths, the likelier thicker`,
    width: 0.5 + 0.8 * set.weights[k] * set.paths.length,
    points: [...start, ...path.map((value, lead) => [seconds(set.start) + (lead + 1) * set.granule_seconds, value])],
  }));
  const readouts = set.paths[0].map((_, lead) => {
    const end = seconds(set.start) + (lead + 1) * set.granule_seconds, values = set.paths.map((path) => path[lead]);
    return [end, [clock.between(end - set.granule_seconds, end), `lowest ${amount(Math.min(...values))}`, `highest ${amount(Math.max(...values))}`]];
  });
  const outcomes = { style: "outcome", points: rows.map((row) => [row[0], row[1]]) };
  return { clock, unit: summary.unit, label: amount, layers: [...paths, outcomes], readouts };
}

export function coverage({ detail }, clock) {
  if (!(detail?.rolling.length > 1)) return;
  const points = detail.rolling, nominal = detail.coverage / 100;
  const lowest = Math.min(...points.flatMap((each) => [each.picp, each.uncalibrated, nominal - each.band]));
  return {
    clock, unit: `Share inside, over ${span(detail.rolling_seconds)}`, label: share, range: [Math.max(lowest - 0.02, 0), 1],
    layers: [
      { style: "past", name: "by chance", points: points.map((each) => [each.end, Math.max(nominal - each.band, 0), Math.min(nominal + each.band, 1)]) },
      { style: "nominal", name: `${detail.coverage}%`, points: level(points, nominal) },
      { style: "raw", name: "uncalibrated", points: points.map((each) => [each.end, each.uncalibrated]) },
      { style: "forecast", name: "published", points: points.map((each) => [each.end, each.picp]) },
    ],
    readouts: points.map((each) => [each.end, [clock.full(each.end), `published ${percent(each.picp)}`, `uncalibrated ${percent(each.uncalibrated)}`]]),
  };
}

export function reliability({ detail }) {
  if (!detail?.reliability.length) return;
  const points = detail.levels.map((each, place) => [each, detail.reliability[place]]);
  return {
    unit: "Outcomes at or below each level", label: share, range: [0, 1],
    layers: [
      { style: "nominal", name: "ideal", points: [[0, 0], [1, 1]] },
      { style: "dots", name: `over ${span(detail.score_window)}`, dots: true, points },
    ],
    readouts: points.map(([level, below]) => [level, [`level ${share(level)}`, `outcomes at or below ${percent(below)}`]]),
  };
}

export function skill({ detail }, clock) {
  if (!(detail?.rolling.length > 1)) return;
  const points = detail.rolling;
  return {
    clock, unit: `Error saved over ${span(detail.rolling_seconds)}`, label: share,
    layers: [
      { style: "nominal", points: level(points, 0) },
      { style: "raw", name: "over persistence", points: points.map((each) => [each.end, each.skill]) },
      { style: "forecast", name: "over the reference", points: points.map((each) => [each.end, each.reference_skill]) },
    ],
    readouts: points.map((each) => [each.end, [clock.full(each.end), `over the reference ${percent(each.reference_skill)}`, `over persistence ${percent(each.skill)}`]]),
  };
}
