// One particle: its facts, its named peaks over its trace, how well they fit, and their table.

import { colour } from "../shared/colours.js";
import { byId, element, tableRow } from "../shared/dom.js";
import { compact, count, largest, plain, signed } from "../shared/format.js";
import { draw } from "../shared/plot.js";
import { dateAndTime } from "../shared/time.js";
import { drawSpectrum, POLARITY_NAMES } from "./spectrum.js";

const MOST_ROWS = 150;
const LEAST_SHOWN_SHARE = 0.03;
const SURE = 0.95;
const polaritiesOf = (particle) => Object.keys(POLARITY_NAMES).filter((polarity) => particle[polarity]);
// Rounded down, so that no name looks surer than it is.
const confidenceText = (chance) => (chance === null ? "" : (Math.floor(100 * chance + 1e-6) / 100).toFixed(2));

// The peaks that have an m/z, in its order.
function peaksOf(spectrum) {
  const peaks = spectrum.mz.map((mz, place) => ({
    mz,
    area: spectrum.area[place],
    ion: spectrum.ion[place] ?? "",
    confidence: (spectrum.ion[place] && spectrum.ion_confidence?.[place]) || null,
    rawMz: spectrum.raw_mz[place],
    exactMz: spectrum.exact_mz[place],
    top: spectrum.drawn_trace?.tops[place],
    isClipped: Boolean(spectrum.saturated?.[place]),
  }));
  return peaks.filter(({ mz }) => mz !== null).sort((one, other) => one.mz - other.mz);
}

function describe(particle) {
  const size = particle.size_nm ? `${count(particle.size_nm)} nm` : "no size";
  const markers = Object.keys(particle.markers).join(", ") || "none";
  const lines = [
    `${dateAndTime(particle.time)} · ${size} · type: ${particle.type ?? "none"} · markers: ${markers}`,
    `Source ${particle.source}, run ${particle.run}, seq ${particle.seq}`,
  ];
  for (const polarity of polaritiesOf(particle)) {
    const { status, reason, confidence, shift_ppm: shift, mz } = particle[polarity];
    const detail = status === "calibrated" ? `the raw axis was ${signed(shift ?? 0)} ppm off` : reason;
    const figures = `confidence ${confidenceText(confidence)} and ${mz.length} peaks`;
    lines.push(`The ${POLARITY_NAMES[polarity]} spectrum is ${status} (${detail}), with ${figures}.`);
  }
  byId("particle-facts").textContent = lines.join("\n");
}

function sideOf(spectrum, polarity) {
  const peaks = peaksOf(spectrum);
  const sticks = { x: peaks.flatMap(({ mz }) => [mz, mz, mz]), y: peaks.flatMap(({ area }) => [0, area, 0]) };
  const { x, y } = spectrum.drawn_trace ?? sticks;
  const labels = peaks.map(({ mz, area, top, ion, confidence }) => ({
    x: mz,
    y: top ?? area,
    text: ion,
    note: confidence < SURE ? confidenceText(confidence) : "",
  }));
  const doubt = spectrum.status === "calibrated" ? "" : ` (${spectrum.status})`;
  return { name: POLARITY_NAMES[polarity] + doubt, tone: colour(doubt ? "raw" : polarity), x, y, labels };
}

function rangeOf(sides) {
  const highest = sides.map(({ labels }) => {
    const least = LEAST_SHOWN_SHARE * largest(labels.map(({ y }) => y));
    return largest(labels.filter(({ y, text }) => text && y > least).map(({ x }) => x));
  });
  return [0, 1.1 * Math.max(...highest, 100)];
}

function peakTable(particle) {
  const rows = polaritiesOf(particle).flatMap((polarity) =>
    peaksOf(particle[polarity]).map(({ mz, area, ion, confidence }) => [
      POLARITY_NAMES[polarity],
      mz,
      area,
      ion,
      confidence,
    ]),
  );
  return [["polarity", "mz", "area", "ion", "ion_confidence"], ...rows];
}

function traceTable(sides) {
  return [
    ["polarity", "mz", "signal"],
    ...sides.flatMap(({ name, x, y }) => x.map((mz, place) => [name, mz, y[place]])),
  ];
}

function drawFit(particle) {
  const data = polaritiesOf(particle).flatMap((polarity) => {
    const named = peaksOf(particle[polarity]).filter(({ exactMz }) => exactMz);
    return [
      ["raw", "rawMz", "circle-open"],
      ["calibrated", "mz", "circle"],
    ].map(([name, key, symbol]) => ({
      x: named.map(({ exactMz }) => exactMz),
      y: named.map((peak) => peak[key] - peak.exactMz),
      text: named.map(({ ion }) => plain(ion)),
      name: `${POLARITY_NAMES[polarity]}, ${name}`,
      mode: "markers",
      marker: { color: colour(polarity), symbol, size: 7 },
    }));
  });
  return draw(byId("particle-fit"), data, { xaxis: { title: "exact m/z" }, yaxis: { title: "error (Th)" } });
}

function listPeaks(particle) {
  const peaks = polaritiesOf(particle).flatMap((polarity) =>
    peaksOf(particle[polarity]).map((peak) => ({ ...peak, polarity })),
  );
  const rows = peaks
    .sort((one, other) => other.area - one.area)
    .slice(0, MOST_ROWS)
    .map(({ polarity, mz, area, ion, confidence, isClipped }) =>
      tableRow([
        `${polarity === "neg" ? "−" : "+"}${mz.toFixed(3)}`,
        ion || "–",
        confidenceText(confidence),
        element("td", "", compact(area), isClipped ? element("small", "", "clipped") : ""),
      ]),
    );
  byId("particle-peaks").replaceChildren(...rows);
}

export function showParticle(particle) {
  const sides = polaritiesOf(particle).map((polarity) => sideOf(particle[polarity], polarity));
  const hasTrace = polaritiesOf(particle).some((polarity) => particle[polarity].drawn_trace);
  describe(particle);
  listPeaks(particle);
  const content = hasTrace ? "This is the raw trace." : "These are the peaks, as no raw trace is at hand.";
  const lacksConfidence = polaritiesOf(particle).some((polarity) =>
    peaksOf(particle[polarity]).some(({ ion, confidence }) => ion && !confidence),
  );
  const doubts = lacksConfidence
    ? "Its names were stored without a confidence."
    : `A small number beside a name is its confidence, where that is below ${SURE}.`;
  byId("particle-note").textContent = `${content} ${doubts} Drag to zoom; a double click shows the whole range.`;
  const table = () => (hasTrace ? traceTable(sides) : peakTable(particle));
  const spectrum = { sides, range: rangeOf(sides), yTitle: hasTrace ? "signal" : "area", table };
  return Promise.all([drawSpectrum(byId("particle-spectrum"), spectrum), drawFit(particle)]);
}
