// The stream view.

import * as charts from "./charts.js";
import { card, html, present, refill } from "./dom.js";
import { fleetAddress } from "./fleet.js";
import { legend, plot } from "./plot.js";
import { stepper } from "./stepper.js";
import * as tables from "./tables.js";
import { tiles } from "./tiles.js";
import { why } from "./why.js";
import { ALARMS, STATES, clock, lastTick, linkTo, pill, seconds, span, whole } from "./words.js";

const REFITS = {
  promoted: "Refit: a new model took over",
  worse: "Refit: no better, so not used",
  too_little_data: "Refit: too little data",
  failed: "Refit failed",
};

const HEADINGS = { stale: "Stale", alarm: "Drift alarm", degraded: "Degraded", warming_up: "Warming up" };
// A plant's irradiance stream may overrule these, so they say what was seen and not that an alarm stood.
const LEVELS = { raised: "Days have peaked far under its clear days", cleared: "The level is back, or taken as the new normal" };

const NOT_KNOWN = "Not known now.";

const notice = (style, ...content) => html("p", { class: `notice ${style}`, "data-key": style }, content);

// The engine words each reason. The page adds only what it alone knows.
function notices(stream, daily) {
  const more = {
    stale: `The last tick came ${span(stream.silence_seconds)} ago.`,
    warming_up: `That takes about two ${daily ? "weeks" : "days"} of ticks.`,
  };
  return Object.keys(STATES).map((state) => {
    const texts = stream.reasons.filter((each) => each.state === state).map(({ code, text }) => [text, more[code]]);
    return texts.length && notice(state, `${HEADINGS[state]}: ${present(texts).join(" ")}`);
  });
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

// The archive holds forecasts, and only the stream's recent notes tell of its alarms.
function archiveNotices({ archived, alarms }, asked, times) {
  const { forecast } = archived, when = (at) => `${times.full(at)} ${times.zone}`;
  return [
    notice("archived", `From the archive: this forecast was published on ${when(archived.published_at)}.`,
      archived.repeated && " Another with the same issue time was published before it.",
      !alarms && " Whether an alarm stood then is not known."),
    seconds(asked) < archived.issued_at && notice("soft", `The archive has nothing as early as ${when(seconds(asked))}. This is its oldest forecast.`),
    alarms?.length && notice("alarm", `An alarm stood: ${alarms.map((each) => ALARMS[each]).join(", ")}.`),
    forecast.flags.length && notice("degraded", `Flagged: ${forecast.flags.join(", ").replaceAll("_", " ")}`),
  ];
}

// Adds the outcomes by the end of their step, and the explanation if it is of the forecast on show.
function completed(view) {
  const { detail, forecast } = view;
  const outcomes = new Map(detail?.ends.map((end, place) => [end, detail.outcomes[place]]));
  const fits = forecast && detail?.explanation?.[0] === seconds(forecast.steps[0].start);
  return { ...view, outcomes, explanation: fits ? detail.explanation : null };
}

// `asked` has the stream's id and, for an archived forecast, its time `at` and perhaps its `entry`.
export function streamView(main, asked, refresh) {
  const name = asked.get("stream"), head = html("div", { class: "part" }), body = html("div", { class: "part" });
  const given = (...keys) => Object.fromEntries([...asked].filter(([key]) => keys.includes(key)));
  let lead = "first_lead", place = asked.has("at") ? given("at", "entry") : null, times, drawings, answered = {};
  const steps = stepper((wanted) => {
    place = wanted;
    history.replaceState(null, "", `#${new URLSearchParams({ stream: name, ...place })}`);
    refresh();
  });
  document.title = `${name} · gridcast`;

  const back = () => html("a", { href: fleetAddress() }, "← All streams");
  const title = (state, facts) => html("div", { class: "row" }, back(), html("h1", {}, name), state,
    html("span", { class: "end" }, facts.map((fact, place) => [place && " · ", whole(fact)])));
  const lone = (text) => html("p", { class: "empty card" }, text);

  // A chart is drawn once its area is in the page, and so has a width.
  function panel(style, title, options, height, lacking, control) {
    drawings.push(() => {
      const area = body.querySelector(`.${style} .plot`);
      if (options) plot(area, { ...options, title }, height);
      else refill(area, html("p", { class: "empty" }, lacking));
    });
    const heading = html("h2", {}, title, options?.clock && html("small", {}, ` · ${times.zone}`));
    return html("section", { class: `card ${style}`, "data-key": style }, html("div", { class: "row" }, heading, control),
      html("div", { class: "plot", "data-filled-later": "" }), options && legend(options.layers));
  }

  function show(view) {
    [times, drawings] = [clock(view.timezone), []];
    if (!head.isConnected) main.append(head, steps.element, body);
    steps.show(view, place, times);
    (place ? showArchived : showLive)(view);
    drawings.forEach((draw) => draw());
  }

  function showArchived({ archived, problem, alarms }) {
    if (!archived) {
      refill(head, title(null, []));
      return refill(body, lone(problem ?? `The archive has no forecast of “${name}”.`));
    }
    const { forecast } = archived;
    const view = { archived, forecast, outcomes: new Map(archived.outcomes), summary: { unit: forecast.unit, intervals: {}, reference: {} } };
    const state = alarms ? pill(alarms.length ? "alarm" : forecast.status) : html("span", { class: "pill" }, `issued as ${STATES[forecast.status]}`);
    refill(head, title(state, [forecast.kind, forecast.unit, `issued ${times.full(archived.issued_at)} ${times.zone}`, `model ${forecast.model.name}`]));
    const fan = panel("fan", "Forecast, and what happened", charts.fan(view, times), Math.min(Math.max(innerHeight - 520, 260), 620));
    refill(body, archiveNotices({ archived, alarms }, place.at, times), tiles(view, times), fan, tables.steps(view, times), tables.periods(view, times));
  }

  function showMissing({ ready, earlier }) {
    const more = earlier ? "The archive has its past forecasts." : "It appears with its first tick.";
    refill(head, back());
    refill(body, lone(ready ? `There is no stream “${name}”. ${more}` : `Whether there is a stream “${name}” is not known now: the engine is not ready.`));
  }

  function leadToggle(view) {
    const { detail } = answered, other = lead === "first_lead" ? "last_lead" : "first_lead";
    if (!(detail?.horizon > detail?.granule) || detail.day_ahead) return null;
    const onclick = () => { lead = other; show(view); return false; };
    return html("a", { class: "end", href: location.hash, onclick }, `Compare with ${span(other === "last_lead" ? detail.horizon : detail.granule)} before`);
  }

  function scorePanels(view) {
    const lacking = view.unanswered.includes("detail") && !view.detail, unscored = lacking ? NOT_KNOWN : "Too little is scored yet.";
    const notes = (view.detail?.notes ?? []).toReversed().map((each) => note(each, times));
    return [
      panel("coverage", "Coverage", charts.coverage(view, times), 210, unscored),
      panel("reliability", "Reliability", charts.reliability(view), 210, unscored),
      panel("skill", "Skill", charts.skill(view, times), 210, unscored),
      card("journal", ["Refits, flags and alarms", html("small", {}, ` · ${times.zone}`)],
        notes.length ? html("ul", { class: "notes", tabindex: 0 }, notes) : html("p", { class: "empty" }, lacking ? NOT_KNOWN : "None so far.")),
      tables.held(view),
    ];
  }

  function showLive(reply) {
    if (!reply.summary) return showMissing(reply);
    // What a shard or Redis fails to give stays as it was, under a notice.
    answered = { ...reply, ...Object.fromEntries(reply.unanswered.map((key) => [key, answered[key]])) };
    const view = completed(answered), { summary, detail } = view;
    const tall = Math.min(Math.max(innerHeight - 690, 260), 520), unknown = view.unanswered.includes("forecast");
    const first = summary.issued_at ? "No current forecast." : `No forecast yet. The first comes with the ${detail?.day_ahead ? "next gate" : "third granule"}.`;
    const issuedAt = view.forecast?.issued_at ?? summary.issued_at; // a shard's report may be a forecast behind
    const issued = issuedAt && `issued ${times.full(seconds(issuedAt))} ${times.zone}`;
    refill(head, title(pill(summary.state), present([summary.kind, summary.unit, issued, `last tick ${lastTick(summary)}`])));
    refill(
      body,
      notices(summary, detail?.day_ahead),
      view.unanswered.length && notice("unanswered", "The engine is busy or restarting, so parts of this page are not known now, or are as they last were."),
      summary.derived_from && notice("soft", "Derived from ", linkTo(summary.derived_from), ", where its scores are."),
      tiles(view, times),
      html(
        "div", { class: "panels", "data-key": "panels" },
        panel("fan", "Forecast", charts.fan(view, times, lead), tall, unknown ? NOT_KNOWN : first, leadToggle(reply)),
        panel("scenarios", "Scenarios", charts.scenarios(view, times), tall, unknown ? NOT_KNOWN : "No current scenarios."),
        tables.steps(view, times), why(view, times), tables.periods(view, times),
        !summary.derived_from && scorePanels(view),
      ),
    );
  }

  return { address: () => `dashboard/${place ? "archived" : "stream"}?${new URLSearchParams({ name, ...place })}`, show };
}
