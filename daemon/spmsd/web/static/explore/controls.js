// The choice of particles: a time range, a source and two selections.

import { typeColour } from "../shared/colours.js";
import { button, byId, setOptions, swatch } from "../shared/dom.js";
import { counted } from "../shared/format.js";
import { dateAndTime, unixOf, zoneName } from "../shared/time.js";
import { choose, forgetAnswers, rangeOf, view } from "./state.js";

const LAST = [
  ["Last hour", 3600],
  ["Day", 86_400],
  ["Week", 7 * 86_400],
];

function showTime(id, unixSeconds) {
  byId(id).value = unixSeconds === null ? "" : dateAndTime(unixSeconds).replace(" ", "T");
  byId(id).dataset.shown = byId(id).value;
}

// An open end is shown as the first or last particle's time, and stays open unless the field is changed.
function fieldTime(id) {
  const { value, dataset } = byId(id);
  if (value === dataset.shown) return view[id];
  return value ? unixOf(value) : null;
}

export function chooseType(summary, name) {
  const where = summary.types.find((type) => type.name === name)?.where;
  if (where) choose({ where: where === view.where ? "" : where });
}

function typeChip(summary, { name, where, rule }) {
  const chip = button(name, () => chooseType(summary, name));
  chip.prepend(swatch(typeColour(name)));
  chip.title = rule ?? "";
  chip.ariaPressed = where === view.where;
  return chip;
}

function rangeButtons({ start, end }) {
  const shorter = LAST.filter(([, seconds]) => seconds < end - start);
  const buttons = shorter.map(([text, seconds]) =>
    button(text, () => choose({ start: Math.floor(end - seconds), end: null })),
  );
  return [...buttons, button("All", () => choose({ start: Math.floor(start), end: null }))];
}

export function showFields() {
  for (const id of ["start", "end"].filter((key) => view[key] !== null)) showTime(id, view[id]);
  byId("where").value = view.where;
  byId("versus").value = view.versus;
  byId("utc").checked = view.utc;
}

export function showSummary(summary) {
  const period =
    summary.start === null ? "" : `, ${dateAndTime(summary.start)} to ${dateAndTime(summary.end)} (${zoneName()})`;
  byId("summary").textContent =
    `${summary.title} · ${summary.instrument} · ${counted(summary.particles, "particle")}${period}`;
  if (summary.start !== null) rangeOf(summary).forEach((time, place) => showTime(place ? "end" : "start", time));
  byId("note").hidden = !summary.note;
  byId("note").textContent = summary.note;
  byId("live-link").hidden = !summary.is_live;
  byId("source-choice").hidden = summary.sources.length < 2 && !view.source;
  const sources = new Set([...summary.sources, view.source].filter(Boolean));
  setOptions(byId("source"), [["", "All"], ...[...sources].map((name) => [name, name])], view.source);
  byId("ranges").replaceChildren(...rangeButtons(summary));
  byId("type-chips").replaceChildren(...summary.types.map((type) => typeChip(summary, type)));
}

export function showProblem(message, field) {
  byId("problem").textContent = message;
  for (const id of ["where", "versus"]) byId(id).ariaInvalid = id === field;
}

function submit() {
  // Show also fetches the particles that have come since.
  forgetAnswers();
  choose({
    start: fieldTime("start"),
    end: fieldTime("end"),
    source: byId("source").value,
    where: byId("where").value.trim(),
    versus: byId("versus").value.trim(),
  });
}

byId("controls").onsubmit = (event) => {
  event.preventDefault();
  submit();
};
byId("source").onchange = submit;
byId("utc").onchange = (event) => choose({ utc: event.target.checked }, { step: false });
