// What the chosen particles are like: their mean spectra, sizes and markers, and the hit rate and plumes of their time.

import { drawFractions, drawHitRate } from "../charts/series.js";
import { drawComparedSizes, drawHitRateBySize, drawStackedSizes } from "../charts/sizes.js";
import { drawSpectrum, POLARITY_NAMES, polaritySides } from "../charts/spectrum.js";
import { colour } from "../shared/colours.js";
import { byId } from "../shared/dom.js";
import { count, counted, ratio, sum } from "../shared/format.js";
import { showMarkerPicker } from "../shared/picker.js";
import { showPlumes, viewOfPlume } from "../shared/plumes.js";
import { askHistory, choose, chooseMz, chooseRange, filterOf, rangeOf, seriesFilterOf, view } from "./state.js";
import { askPlumes } from "./timeline.js";

const DEFAULT_MARKERS = 3;
const MOST_NAME_LETTERS = 34;

function nameOf(selection) {
  const name = selection || "all particles";
  return name.length > MOST_NAME_LETTERS ? `${name.slice(0, MOST_NAME_LETTERS)}…` : name;
}

// The commonest that are no minor isotopes, with vanadium first where there are ships.
function defaultMarkers({ markers, types }) {
  const hasShips = types.some(({ name }) => name === "ship") && markers.includes("V+");
  const names = new Set([...(hasShips ? ["V+"] : []), ...markers.filter((name) => !name.startsWith("["))]);
  return [...names].slice(0, DEFAULT_MARKERS);
}

const countText = ({ particles, sampled }) =>
  sampled < particles
    ? `a sample of ${count(sampled)} from ${counted(particles, "particle")}`
    : counted(particles, "particle");

function captionOf(first, second) {
  const hasSpectra = first.pos.particles + first.neg.particles > 0;
  if (first.particles && !hasSpectra) return "none of these particles has a calibrated spectrum";
  const counts = [first, second].filter(Boolean).map(countText);
  return `${counts.join(" against ")} · drag to zoom`;
}

// The first selection points up and the second down, on one scale.
function comparedSides(first, second, polarity) {
  return [
    { ...first[polarity], name: `${POLARITY_NAMES[polarity]}: ${nameOf(view.where)}`, tone: colour(polarity) },
    { ...second[polarity], name: nameOf(view.versus), tone: colour("second") },
  ];
}

async function showSpectra(summary, isCurrent) {
  const { range, first, second } = await askHistory("spectra", {
    ...filterOf(summary),
    versus: view.versus,
    low: view.low,
    high: view.high,
  });
  if (!isCurrent()) return;
  const common = { range, rootScale: view.root, onRange: chooseMz };
  byId("spectra-count").textContent = captionOf(first, second);
  byId("root-scale").checked = view.root;
  byId("unzoom").textContent = view.low === null ? "Whole range" : "Main peaks";
  const measured = Object.keys(POLARITY_NAMES).filter(
    (polarity) => second && first[polarity].particles + second[polarity].particles,
  );
  byId("second-plot").hidden = measured.length < 2;
  if (!measured.length) await drawSpectrum(byId("spectra"), { ...common, sides: polaritySides(first) });
  for (const [place, polarity] of measured.entries()) {
    const sides = comparedSides(first, second, polarity);
    await drawSpectrum(byId(place ? "negative-spectra" : "spectra"), { ...common, sides, sharedScale: true });
  }
}

const allTypes = ({ edges_nm: edges, groups }) =>
  edges.slice(1).map((_, place) => sum(groups.map(([, counts]) => counts[place])));

async function showSizes(summary, isCurrent) {
  const first = await askHistory("sizes", filterOf(summary));
  const second = view.versus && (await askHistory("sizes", { ...filterOf(summary), where: view.versus }));
  if (!isCurrent()) return;
  byId("sizes-count").textContent = `${count(sum(allTypes(first)))} with a size`;
  if (!second) return drawStackedSizes(byId("sizes"), first);
  const groups = [
    [nameOf(view.where), allTypes(first)],
    [nameOf(view.versus), allTypes(second)],
  ];
  return drawComparedSizes(byId("sizes"), { ...first, groups, toneOf: (_, place) => colour(place ? "second" : "pos") });
}

async function showFractions(summary, isCurrent) {
  const [series, { plumes }] = await Promise.all([askHistory("markers", seriesFilterOf(summary)), askPlumes(summary)]);
  if (!isCurrent()) return;
  const chosen = view.markers ?? defaultMarkers(summary);
  const counts = new Map(series.groups);
  const fractions = chosen.map((name) => [
    name,
    series.calibrated.map((whole, place) => ratio(counts.get(name)?.[place] ?? 0, whole)),
  ]);
  showMarkerPicker(byId("markers"), summary.markers, chosen, (markers) => choose({ markers }, { step: false }));
  showPlumes(byId("plumes"), plumes, (plume) => {
    choose({ ...viewOfPlume(plume), source: summary.sources.length > 1 ? plume.source : "" });
    scrollTo({ top: 0 });
  });
  await drawFractions(byId("fractions"), series, { fractions, plumes, range: rangeOf(summary), onRange: chooseRange });
}

async function showHitRate(summary, isCurrent) {
  const rates = summary.misses ? await askHistory("hit-rate", { ...seriesFilterOf(summary), where: null }) : {};
  if (!isCurrent()) return;
  byId("by-time").hidden = !rates.by_time;
  byId("by-size").hidden = !rates.by_size;
  if (rates.by_time)
    await drawHitRate(byId("hit-rate"), rates.by_time, { range: rangeOf(summary), onRange: chooseRange });
  if (rates.by_size) await drawHitRateBySize(byId("hit-rate-by-size"), rates.by_size);
}

export function showOverview(summary, isCurrent) {
  return Promise.all([showSpectra, showSizes, showFractions, showHitRate].map((show) => show(summary, isCurrent)));
}

byId("root-scale").onchange = (event) => choose({ root: event.target.checked }, { step: false });
byId("unzoom").onclick = () => chooseMz(view.low === null ? [0, null] : null);
