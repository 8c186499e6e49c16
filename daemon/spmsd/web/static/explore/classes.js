// ART-2a classes: finding, naming, merging and saving them.
//
// The address holds a recipe: where the classes come from, and the edits since. The server follows it anew for each
// answer, so that nothing is changed there until the classes are saved.

import { drawStack } from "../charts/series.js";
import { drawComparedSizes } from "../charts/sizes.js";
import { drawSpectrum, polaritySides } from "../charts/spectrum.js";
import { address, tell } from "../shared/api.js";
import { colour, nthColour } from "../shared/colours.js";
import { byId, clickableRow, element, swatch } from "../shared/dom.js";
import { count, counted, percent, sum } from "../shared/format.js";
import {
  askHistory,
  choose,
  chooseMz,
  chooseRange,
  filterOf,
  forgetAnswers,
  rangeOf,
  seriesFilterOf,
  view,
} from "./state.js";
import { showsShares } from "./timeline.js";

const INVITATION =
  "Find classes sorts the chosen particles by their spectra. A higher vigilance gives more and narrower classes.";
let recipe = null;
let savedNote = "";

function chooseRecipe(changed, others = {}) {
  savedNote = "";
  choose({ classes: JSON.stringify(changed), ...others });
}

const edit = (change, others) => chooseRecipe({ ...recipe, edits: [...recipe.edits, change] }, others);
const rename = (id, text) =>
  text.trim() ? edit({ ids: [id], name: text.replace(/\s+/g, " ").trim() }) : choose({}, { step: false });
const ticked = () => [...byId("class-rows").querySelectorAll(":checked")].map((box) => Number(box.value));

function input(type, label, value, onChange) {
  const made = element("input");
  made.type = type;
  made.ariaLabel = label;
  made.value = value;
  made.onchange = () => onChange(made.value);
  return made;
}

function rowOf({ id, name, sampled }, answer, toneOf) {
  const box = input("checkbox", `Tick class ${id}`, id, () => (byId("merge").disabled = ticked().length < 2));
  const field = input("text", `Name of class ${id}`, name, (text) => rename(id, text));
  field.maxLength = answer.longest_name;
  const number = element("td", "", swatch(toneOf(id)), String(id));
  const row = clickableRow([box, number, percent(sampled / answer.sampled || 0), field], () =>
    choose({ class: id }, { step: false }),
  );
  row.ariaCurrent = id === answer.chosen.id;
  return row;
}

function noteOf({ classes, sampled, particles, without_class: left, unit_mass: isUnitMass, vigilance }) {
  const found = classes.length === 1 ? "One class" : `${count(classes.length)} classes`;
  const resolution = isUnitMass ? "unit mass" : "high resolution";
  const kind = `${found} at ${resolution} and vigilance ${vigilance}.`;
  const basis =
    sampled < particles
      ? ` Shares and counts are estimated from ${count(sampled)} of the ${count(particles)} particles.`
      : "";
  const rest = left ? ` ${percent(left / sampled)} of the particles fit none.` : "";
  return `${savedNote}${kind}${rest}${basis} Click a class to see it, or type over its name.`;
}

function showList(answer, toneOf) {
  const wasTicked = ticked();
  byId("class-rows").replaceChildren(...answer.classes.map((own) => rowOf(own, answer, toneOf)));
  // Ticks outlast a look at a class, but not an edit.
  const isSameList = byId("class-rows").dataset.recipe === view.classes;
  for (const box of byId("class-rows").querySelectorAll("[type=checkbox]"))
    box.checked = isSameList && wasTicked.includes(Number(box.value));
  byId("class-rows").dataset.recipe = view.classes;
  byId("merge").disabled = ticked().length < 2;
  byId("classes-note").textContent = noteOf(answer);
  byId("download-classes").href = address("history/classes.msgpack", { classes: JSON.stringify(recipe) });
}

function drawClasses(answer, summary, toneOf) {
  const { chosen, series, sizes } = answer;
  const names = new Map(answer.classes.map(({ id, name }) => [id, `${id}: ${name}`]));
  const groups = series.groups.map(([id, counts]) => [names.get(id) ?? "the rest", counts]);
  const totals = series.time.map((_, place) => sum(groups.map(([, counts]) => counts[place])));
  const members = counted(chosen.sampled, "particle") + (answer.sampled < answer.particles ? " of the sample" : "");
  byId("class-title").textContent = `Class ${chosen.id}: ${chosen.name} · ${members}`;
  const compared = [
    [`class ${chosen.id}`, sizes.chosen],
    ["all particles", sizes.all],
  ];
  return Promise.all([
    drawSpectrum(byId("class-spectrum"), {
      sides: polaritySides(chosen),
      range: chosen.range,
      rootScale: view.root,
      onRange: chooseMz,
    }),
    drawComparedSizes(byId("class-sizes"), {
      ...sizes,
      groups: compared,
      toneOf: (_, place) => (place ? colour("raw") : toneOf(chosen.id)),
    }),
    drawStack(byId("class-series"), series, {
      groups,
      asShares: showsShares(totals),
      range: rangeOf(summary),
      toneOf: (_, place) => toneOf(series.groups[place][0]),
      onRange: chooseRange,
    }),
  ]);
}

async function save(summary) {
  const replacing = summary.has_saved_classes ? ", in place of those saved there" : "";
  if (!confirm(`Write these classes to ${summary.classes_file}${replacing}?`)) return;
  const { path } = await tell("history/save-classes", { classes: JSON.stringify(recipe) });
  forgetAnswers();
  chooseRecipe({ edits: [] });
  savedNote = `Saved to ${path}. `;
}

function wireButtons(summary) {
  byId("open-saved").hidden = !summary.has_saved_classes;
  byId("open-saved").onclick = () => chooseRecipe({ edits: [] }, { class: null });
  byId("save-classes").onclick = () => save(summary).catch((error) => alert(error.message));
  byId("class-form").onsubmit = (event) => {
    event.preventDefault();
    const fit = {
      ...filterOf(summary),
      vigilance: byId("vigilance").valueAsNumber,
      resolution: byId("resolution").value || null,
    };
    chooseRecipe({ fit, edits: [] }, { class: null });
  };
}

export async function showClasses(summary, isCurrent) {
  const parts = document.querySelectorAll(".needs-classes");
  wireButtons(summary);
  byId("classes-note").textContent = view.classes ? "Sorting the particles…" : INVITATION;
  let answer = null;
  try {
    const parameters = {
      ...seriesFilterOf(summary),
      classes: view.classes,
      class: view.class,
      low: view.low,
      high: view.high,
    };
    answer = view.classes ? await askHistory("classes", parameters) : null;
  } catch (error) {
    if (isCurrent()) byId("classes-note").textContent = error.message;
  }
  if (!isCurrent()) return;
  for (const part of parts) part.hidden = !answer;
  if (!answer) return;
  recipe = answer.recipe;
  const drawnIds = answer.series.groups.map(([id]) => id);
  const toneOf = (id) => (id !== null && drawnIds.includes(id) ? nthColour(drawnIds.indexOf(id)) : colour("raw"));
  showList(answer, toneOf);
  await drawClasses(answer, summary, toneOf);
}

byId("merge").onclick = () => edit({ ids: ticked() }, { class: null });
