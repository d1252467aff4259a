// The stream view.

import * as charts from "./charts.js";
import { html, present, refill } from "./dom.js";
import { legend, plot } from "./plot.js";
import { stepper } from "./stepper.js";
import { ALARMS, NAIVES, STATES, amount, clock, count, linkTo, narrowest, percent, pill, seconds, span } from "./words.js";

const REFITS = {
  promoted: "Refit: a new model took over",
  worse: "Refit: no better, so not used",
  too_little_data: "Refit: too little data",
  failed: "Refit failed",
};

const HEADINGS = { stale: "Stale", alarm: "Drift alarm", degraded: "Degraded", warming_up: "Warming up" };
// A plant's irradiance stream may overrule these, so they say what was seen and not that an alarm stood.
const LEVELS = { raised: "Days have peaked far under its clear days", cleared: "The level is back, or taken as the new normal" };

const tile = (name, value, remark, kind = "tile") => html("div", { class: kind }, html("small", {}, name), html("b", {}, value), html("small", {}, remark));

// The engine words each reason. The page adds only what it alone knows.
function notices(stream, daily) {
  const more = {
    stale: `The last tick came ${span(stream.silence_seconds)} ago.`,
    warming_up: `That takes about two ${daily ? "weeks" : "days"} of ticks.`,
  };
  return Object.keys(STATES).map((state) => {
    const texts = stream.reasons.filter((each) => each.state === state).map(({ code, text }) => [text, more[code]]);
    return texts.length && html("p", { class: `notice ${state}` }, `${HEADINGS[state]}: ${present(texts).join(" ")}`);
  });
}

function shadowTile(shadow) {
  if (!shadow) return null;
  const name = narrowest(shadow.intervals), scored = shadow.reference_skill != null;
  const crps = shadow.relative_crps != null ? `; CRPS is ${shadow.relative_crps.toFixed(2)} of the stream's` : "";
  const remark = scored ? `skill over reference; ${percent(shadow.intervals[name].picp)} inside ${name}%${crps}` : STATES[shadow.state];
  return tile(`Shadow model ${shadow.model ?? ""}`, scored ? percent(shadow.reference_skill) : "No scores", remark, "tile whole-row");
}

function tiles({ summary, forecast, detail, archived }, times) {
  const steps = forecast ? [...new Set([forecast.steps[0], forecast.steps.at(-1)])] : [];
  const ahead = steps.map((step) => {
    const name = narrowest(step.intervals), [low, high] = step.intervals[name].map(amount);
    const value = [amount(step.median), " ", html("small", {}, summary.unit)];
    const outcome = archived?.outcomes.find(([end]) => end === seconds(step.end)), happened = outcome ? `; outcome ${amount(outcome[1])}` : "";
    return tile(`${(detail?.day_ahead || archived ? times.full : times.time)(seconds(step.start))} to ${times.time(seconds(step.end))}`, value, `${name}%: ${low} to ${high}${happened}`);
  });
  const covered = Object.entries(summary.intervals).map(([name, scores]) =>
    tile(`Inside the ${name}% interval`, percent(scores.picp), `${percent(scores.picp_uncalibrated)} uncalibrated`));
  const skill = summary.skill != null && tile("Skill over persistence", percent(summary.skill), `${count(summary.outcomes)} outcomes`);
  const naives = Object.keys(summary.reference).map((name) => NAIVES[name]).join(", ");
  const reference = summary.reference_skill != null && tile("Skill over reference", percent(summary.reference_skill), `reference: ${naives}`);
  const rival = summary.rival_skill != null && tile("Skill over rival", percent(summary.rival_skill), "the input that is a forecast");
  return (ahead.length || covered.length) && html("div", { class: "tiles" }, ahead, covered, rival, reference, skill, shadowTile(summary.shadow));
}

function note([time, topic, text], times) {
  const [name, change] = text.split(" ");
  const [state, words] = {
    refit: [text === "failed" ? "alarm" : "", REFITS[text]],
    flags: text === "cleared" ? ["", "Flags cleared"] : ["degraded", `Flagged: ${text.replaceAll("_", " ")}`],
    alarm: [change === "raised" ? "alarm" : "ok", name === "level" ? LEVELS[change] : `Alarm ${change}: ${ALARMS[name]}`],
  }[topic];
  return html("li", { class: state }, html("small", {}, times.full(time)), " ", words);
}

// `asked` has the stream's id and, for an archived forecast, its time `at` and perhaps its `entry`.
export function streamView(main, asked, refresh) {
  const name = asked.get("stream"), head = html("div", { class: "part" }), body = html("div", { class: "part" });
  const given = (...keys) => Object.fromEntries([...asked].filter(([key]) => keys.includes(key)));
  let lead = "first_lead", place = asked.has("at") ? given("at", "entry") : null, times, drawings;
  const steps = stepper((wanted) => {
    place = wanted;
    history.replaceState(null, "", `#${new URLSearchParams({ stream: name, ...place })}`);
    refresh();
  });
  document.title = `${name} · gridcast`;

  const back = () => html("a", { href: "#" }, "← All streams");
  const title = (state, facts) => html("div", { class: "row" }, back(), html("h1", {}, name), state && pill(state), html("span", { class: "end" }, facts.join(" · ")));

  function panel(style, title, options, height, lacking, control) {
    const area = html("div", { class: "plot" }, !options && html("p", { class: "empty" }, lacking));
    if (options) drawings.push(() => area.append(plot({ ...options, title }, area.clientWidth, height)));
    const heading = html("h2", {}, title, options?.clock && html("small", {}, ` · ${times.zone}`));
    return html("section", { class: `card ${style}` }, html("div", { class: "row" }, heading, control), area, options && legend(options.layers));
  }

  function show(view) {
    [times, drawings] = [clock(view.timezone), []];
    // Once only, since an input that is put back into the page loses what is being typed.
    if (!head.isConnected) refill(main, head, steps.element, body);
    steps.show(view, place, times);
    (place ? showArchived : showLive)(view);
    drawings.forEach((draw) => draw());
  }

  function showArchived({ archived, problem }) {
    if (!archived) {
      refill(head, title(null, []));
      return refill(body, html("p", { class: "empty card" }, problem ?? `The archive has no forecast of “${name}”.`));
    }
    const { forecast } = archived, when = (at) => `${times.full(at)} ${times.zone}`;
    const view = { archived, forecast, summary: { unit: forecast.unit, intervals: {}, reference: {} } };
    refill(head, title(forecast.status, [forecast.kind, forecast.unit, `issued ${when(seconds(forecast.issued_at))}`, `model ${forecast.model.name}`]));
    refill(
      body,
      html("p", { class: "notice archived" }, `From the archive: this forecast was published on ${when(archived.published_at)}.`,
        archived.repeated && " Another with the same issue time was published before it."),
      forecast.flags.length && html("p", { class: "notice degraded" }, `Flagged: ${forecast.flags.join(", ").replaceAll("_", " ")}`),
      tiles(view, times),
      panel("fan", "Forecast, and what happened", charts.fan(view, times), Math.min(Math.max(innerHeight - 480, 260), 620)),
    );
  }

  function showLive(view) {
    const { summary, detail } = view;
    if (!summary) {
      refill(head, back());
      const more = view.earlier ? "The archive has its past forecasts." : "It appears with its first tick.";
      return refill(body, html("p", { class: "empty card" }, `There is no stream “${name}”. ${more}`));
    }
    const other = lead === "first_lead" ? "last_lead" : "first_lead";
    const toggle = detail?.horizon > detail?.granule && !detail.day_ahead && html("a", { class: "end", href: location.hash, onclick: () => { lead = other; show(view); return false; } },
      `Compare with ${span(other === "last_lead" ? detail.horizon : detail.granule)} before`);
    const notes = (detail?.notes ?? []).toReversed().map((each) => note(each, times));
    const tall = Math.min(Math.max(innerHeight - 690, 260), 520), unscored = "Too little is scored yet.";
    const facts = [summary.kind, summary.unit];
    if (summary.issued_at) facts.push(`issued ${times.full(seconds(summary.issued_at))} ${times.zone}`);
    if (summary.model) facts.push(`model ${summary.model.name}`);
    refill(head, title(summary.state, facts));
    refill(
      body,
      notices(summary, detail?.day_ahead),
      summary.derived_from && html("p", { class: "notice soft" }, "Derived from ", linkTo(summary.derived_from), ", where its scores are."),
      tiles(view, times),
      html(
        "div", { class: "panels" },
        panel("fan", "Forecast", charts.fan(view, times, lead), tall, `No forecast yet. The first comes with the ${detail?.day_ahead ? "next gate" : "third granule"}.`, toggle),
        panel("scenarios", "Scenarios", charts.scenarios(view, times), tall, "No current scenarios."),
        !summary.derived_from && [
          panel("coverage", "Coverage", charts.coverage(view, times), 210, unscored),
          panel("reliability", "Reliability", charts.reliability(view), 210, unscored),
          panel("skill", "Skill", charts.skill(view, times), 210, unscored),
          html("section", { class: "card" }, html("h2", {}, "Refits, flags and alarms", html("small", {}, ` · ${times.zone}`)),
            notes.length ? html("ul", { class: "notes" }, notes) : html("p", { class: "empty" }, "None so far.")),
        ],
      ),
    );
  }

  return { address: () => `dashboard/${place ? "archived" : "stream"}?${new URLSearchParams({ name, ...place })}`, show };
}
