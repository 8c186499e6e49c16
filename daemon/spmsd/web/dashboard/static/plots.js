// The plots. Each function redraws one from the daemon's data.

import { byId, colour } from "./format.js";

const SIDES = { pos: ["positive", 1], neg: ["negative", -1] };
const TIME_AXIS = { type: "date", tickformat: "%H:%M", hoverformat: "%e %b %H:%M:%S" };
// Plotly reads tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const date = (unixSeconds) => new Date(1000 * unixSeconds);
export const markerTone = (name) => ({ "V+": "ship", "VO+": "ship", "C4H3+": "organic" })[name];

function draw(id, data, { xaxis, yaxis, ...layout }) {
  const axis = { gridcolor: colour("line"), zerolinecolor: colour("line"), fixedrange: true };
  const common = {
    margin: { l: 48, r: 8, t: 22, b: 26 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: "system-ui, sans-serif", size: 11, color: colour("dim") },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    uirevision: id,
  };
  const options = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
  return Plotly.react(byId(id), data, { ...common, ...layout }, options);
}

function line(x, y, name, tone, filled) {
  const fill = filled ? { fill: "tozeroy", fillcolor: `${colour(tone)}30` } : {};
  return { x, y, name, mode: "lines", line: { color: colour(tone), width: 1.4 }, ...fill };
}

// Positive ions point up and negative ones down, each scaled to its own tallest peak.
function drawMirrored(id, sides, xaxis, rootScale) {
  const data = [];
  const annotations = [];
  for (const [polarity, { x, y, labels }] of Object.entries(sides)) {
    const [name, sign] = SIDES[polarity];
    const tallest = y.reduce((a, b) => Math.max(a, b), 0) || 1;
    const scaled = (value) => sign * Math.max(value / tallest, 0) ** (rootScale ? 0.5 : 1);
    const hover = { customdata: y, hovertemplate: "m/z %{x:.3f}<br>%{customdata:.3~s}<extra></extra>" };
    data.push({ ...line(x, y.map(scaled), name, polarity, true), ...hover });
    const style = { showarrow: false, yshift: 9 * sign, font: { color: colour("text"), size: 11 } };
    annotations.push(...labels.map((label) => ({ ...label, ...style, y: scaled(label.y) })));
  }
  const shares = rootScale ? [0.1, 0.5, 1] : [0.5, 1];
  const ticks = [...shares.map((share) => -share), ...shares];
  const yaxis = {
    range: [-1.14, 1.14],
    tickvals: ticks.map((share) => Math.sign(share) * Math.abs(share) ** (rootScale ? 0.5 : 1)),
    ticktext: ticks.map((share) => `${100 * Math.abs(share)} %`),
  };
  return draw(id, data, { annotations, yaxis, xaxis: { fixedrange: false, ...xaxis }, uirevision: String(xaxis.range) });
}

export const drawSpectra = ({ pos, neg, range }, rootScale) => drawMirrored("spectra", { pos, neg }, { range }, rootScale);

export function drawCloseUp({ mz, raw, calibrated, ions }) {
  const tallest = Math.max(...calibrated, ...raw, 1);
  const annotations = Object.entries(ions).map(([name, x], place) => ({
    x, y: 1.09 * tallest, text: name, showarrow: false, xanchor: place ? "left" : "right",
    font: { color: colour(markerTone(name)), size: 13 },
  }));
  const shapes = Object.entries(ions).map(([name, x]) => ({
    type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: colour(markerTone(name)), width: 1, dash: "dot" },
  }));
  const data = [line(mz, raw, "raw", "raw", true), line(mz, calibrated, "calibrated", "pos", true)];
  return draw("close-up", data, { annotations, shapes, yaxis: { range: [0, 1.15 * tallest] } });
}

export function drawFractions({ time, fractions }, plumes) {
  const times = time.map(date);
  const data = Object.entries(fractions).map(([name, shares], place) =>
    line(times, shares, plain(name), place ? "organic" : "ship", !place));
  const shapes = plumes.filter((plume) => (plume.end ?? Infinity) > time[0]).map((plume) => ({
    type: "rect", x0: date(Math.max(plume.start, time[0])), x1: date(plume.end ?? Math.max(time.at(-1), plume.start)),
    yref: "paper", y0: 0, y1: 1, fillcolor: `${colour("ship")}1f`, line: { width: 0 }, layer: "below",
  }));
  return draw("fractions", data, { shapes, xaxis: TIME_AXIS, yaxis: { tickformat: ".0%", rangemode: "tozero" } });
}

// The band around each baseline is as far as the shift may go before it counts as drift.
export function drawDrift({ time, shift_ppm }, source, limitPpm) {
  const data = Object.keys(SIDES).map((polarity) => line(time.map(date), shift_ppm[polarity], SIDES[polarity][0], polarity));
  const shapes = Object.keys(SIDES).filter((polarity) => source[polarity].baseline_shift_ppm !== null).map((polarity) => ({
    type: "rect", xref: "paper", x0: 0, x1: 1, layer: "below", fillcolor: `${colour(polarity)}1c`, line: { width: 0 },
    y0: source[polarity].baseline_shift_ppm - limitPpm, y1: source[polarity].baseline_shift_ppm + limitPpm,
  }));
  return draw("drift", data, { shapes, xaxis: { ...TIME_AXIS, nticks: 5 }, yaxis: { tickformat: "," } });
}

export function drawParticle(particle) {
  const sides = {};
  const errors = [];
  for (const polarity of Object.keys(SIDES).filter((key) => particle[key])) {
    const { mz, raw_mz, exact_mz, area, ion } = particle[polarity];
    const placed = mz.map((_, i) => i).filter((i) => mz[i] !== null).sort((a, b) => mz[a] - mz[b]);
    const named = placed.filter((i) => ion[i]);
    const tallest = [];
    for (const i of [...named].sort((a, b) => area[b] - area[a])) {
      if (tallest.every((j) => Math.abs(mz[i] - mz[j]) > 0.005 * mz[placed.at(-1)] * (ion[i] + ion[j]).length)) tallest.push(i);
    }
    sides[polarity] = {
      x: placed.flatMap((i) => [mz[i], mz[i], mz[i]]),
      y: placed.flatMap((i) => [0, area[i], 0]),
      labels: tallest.map((i) => ({ x: mz[i], y: area[i], text: plain(ion[i]) })),
    };
    for (const [name, values, symbol] of [["raw", raw_mz, "circle-open"], ["calibrated", mz, "circle"]]) {
      errors.push({
        x: named.map((i) => exact_mz[i]), y: named.map((i) => values[i] - exact_mz[i]), text: named.map((i) => plain(ion[i])),
        name: `${SIDES[polarity][0]}, ${name}`, mode: "markers", marker: { color: colour(polarity), symbol, size: 7 },
      });
    }
  }
  drawMirrored("particle-spectrum", sides, { fixedrange: true }, true);
  return draw("particle-fit", errors, { yaxis: { ticksuffix: " Th" }, margin: { l: 64, r: 8, t: 22, b: 26 } });
}
