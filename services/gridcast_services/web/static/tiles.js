// The figures at the top of the stream view.

import { html } from "./dom.js";
import { NAIVES, STATES, amount, count, narrowest, percent, seconds, whole } from "./words.js";

const tile = (name, value, remark, kind = "tile") => html("div", { class: kind }, html("small", {}, name), html("b", {}, value), html("small", {}, remark));

function shadowTile(shadow) {
  if (!shadow) return null;
  const name = narrowest(shadow.intervals), scored = shadow.reference_skill != null;
  const crps = shadow.relative_crps != null ? `; CRPS is ${shadow.relative_crps.toFixed(2)} of the stream's` : "";
  const remark = scored ? `skill over reference; ${percent(shadow.intervals[name].picp)} inside ${name}%${crps}` : STATES[shadow.state];
  return tile(`Shadow model ${shadow.model ?? ""}`, scored ? percent(shadow.reference_skill) : "No scores", remark, "tile long");
}

// The step that people act on next. Of a day that is under way that is the one to begin, and otherwise the first to end.
function comingStep(steps, now, daily) {
  const toBegin = daily && steps.find((step) => seconds(step.start) >= now);
  return toBegin || steps.find((step) => seconds(step.end) > now) || steps[0];
}

function stepTile(step, role, { summary, outcomes }, times) {
  const name = narrowest(step.intervals), [low, high] = step.intervals[name].map(amount), outcome = outcomes.get(seconds(step.end));
  const value = [html("small", {}, "median"), " ", whole(amount(step.median)), " ", html("small", {}, summary.unit)];
  const remark = [whole(`${name}% interval`), " ", whole(`${low} to ${high}`), outcome != null && ["; ", whole(`outcome ${amount(outcome)}`)]];
  return tile([`${role}: `, whole(times.between(seconds(step.start), seconds(step.end)))], value, remark, "tile step");
}

function stepTiles(view, times) {
  const { steps } = view.forecast, last = steps.at(-1);
  const live = !view.archived && seconds(last.end) > view.now;
  const first = live ? comingStep(steps, view.now, view.forecast.issued_at < steps[0].start) : steps[0];
  const role = !live ? "First step" : seconds(first.start) >= view.now ? "Next step" : "This step";
  return [stepTile(first, role, view, times), first !== last && stepTile(last, "Last step", view, times)];
}

export function tiles(view, times) {
  const { summary } = view, ahead = view.forecast ? stepTiles(view, times) : [];
  const covered = Object.entries(summary.intervals).map(([name, scores]) =>
    tile(`Inside the ${name}% interval`, percent(scores.picp), `${percent(scores.picp_uncalibrated)} uncalibrated`));
  const skill = summary.skill != null && tile("Skill over persistence", percent(summary.skill), `${count(summary.outcomes)} outcomes`);
  const naives = Object.keys(summary.reference).map((name) => NAIVES[name]).join(", ");
  const reference = summary.reference_skill != null && tile("Skill over reference", percent(summary.reference_skill), `reference: ${naives}`);
  const rival = summary.rival_skill != null && tile("Skill over rival", percent(summary.rival_skill), "the input that is a forecast");
  return (ahead.length || covered.length) && html("div", { class: "tiles", "data-key": "tiles" }, ahead, covered, rival, reference, skill, shadowTile(summary.shadow));
}
