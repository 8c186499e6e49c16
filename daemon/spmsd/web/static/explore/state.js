// The view of the history pages, and what it asks of the server.

import { ask } from "../shared/api.js";
import { zoneOffset } from "../shared/time.js";
import { readView, viewAddress } from "../shared/view.js";

const DEFAULTS = {
  page: "overview",
  start: null,
  end: null,
  source: "",
  where: "",
  versus: "",
  markers: null,
  low: null,
  high: null,
  root: true,
  shares: null,
  utc: false,
  index: 0,
  classes: "",
  class: null,
};
const FILTER_KEYS = ["start", "end", "source", "where"];
const MOST_KEPT_ANSWERS = 40;
const answers = new Map();
let onChange = () => {};

export const view = readView(DEFAULTS);

export function whenChanged(listener) {
  onChange = listener;
  addEventListener("popstate", () => {
    Object.assign(view, readView(DEFAULTS));
    onChange();
  });
}

// Other particles start again from the first. A change that is no `step` leaves no entry for the Back button.
export function choose(changes, { step = true } = {}) {
  const isOtherFilter = FILTER_KEYS.some((key) => key in changes && changes[key] !== view[key]);
  Object.assign(view, isOtherFilter ? { index: 0 } : {}, changes);
  history[step ? "pushState" : "replaceState"](null, "", viewAddress(view, DEFAULTS));
  onChange();
}

export const chooseRange = (range) =>
  choose({ start: range && Math.floor(range[0]), end: range && Math.ceil(range[1]) });
export const chooseMz = (range) => choose({ low: range?.[0] ?? null, high: range?.[1] ?? null }, { step: false });
export const forgetAnswers = () => answers.clear();

// An open end stops at the last particle that the summary knew of, so that all plots show the same particles.
export function rangeOf(summary) {
  return [view.start ?? Math.floor(summary.start), view.end ?? Math.floor(summary.end) + 1];
}

export function filterOf(summary) {
  const [start, end] = rangeOf(summary);
  return { start, end, source: view.source, where: view.where };
}

// Intervals start at the reader's midnight.
export const seriesFilterOf = (summary) => ({ ...filterOf(summary), origin: -zoneOffset(summary.end) });

// Answers are kept, so that a change redraws only from what it changed.
export function askHistory(path, parameters = {}) {
  const key = JSON.stringify([path, parameters]);
  if (!answers.has(key)) {
    const answer = ask(`history/${path}`, parameters);
    answer.catch(() => answers.delete(key));
    answers.set(key, answer);
  }
  if (answers.size > MOST_KEPT_ANSWERS)
    answers.delete([...answers.keys()].find((other) => !other.startsWith('["summary"')));
  return answers.get(key);
}
