// A spectrum with its labels, or two of them mirrored.
//
// A side is { name, tone, x, y, labels }, and a label { x, y, text } with an optional `note`. A peak without a name
// has no text, and is marked with its m/z.

import { colour } from "../shared/colours.js";
import { compact, largest, plain, typeset } from "../shared/format.js";
import { draw, line, MARGIN } from "../shared/plot.js";
import { LABEL_HEIGHT, LABEL_SIZE, placeLabels } from "./labels.js";

const LEGEND_HEIGHT = 24;
// As shares of the plot's height: the least that a peak needs for its name, and for its m/z.
const LEAST_NAMED = 0.04;
const LEAST_UNNAMED = 0.1;
// The taller a peak, the farther its name may move away to find room.
const HEIGHT_FOR_A_LIFT = 0.08;
const MOST_LIFTS = 4;
const shown = new WeakMap();

// Labels are placed in pixels, so a new width needs new places.
const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const { spectrum, width } = shown.get(target);
    if (target.clientWidth && target.clientWidth !== width) drawSpectrum(target, spectrum);
  }
});

function roundDown(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [5, 2, 1].find((step) => step * decade <= value * 1.000001);
}

function ticksOf({ sign, tallest, scaled }, rootScale) {
  const top = roundDown(tallest);
  return (rootScale ? [top / 10, top] : [top / 2, top]).map((value) => [sign * scaled(value), compact(value)]);
}

// A peak between whole masses must not pass for the ion beside it.
function mzText(mz, spanTh) {
  if (spanTh < 20) return mz.toFixed(2);
  return mz.toFixed(Math.abs(mz - Math.round(mz)) > 0.25 ? 1 : 0);
}

function skylineOf(side, toColumn, frame) {
  const skyline = new Float32Array(Math.max(Math.ceil(frame.width), 0));
  side.x.forEach((x, place) => {
    const column = Math.floor(toColumn(x));
    skyline[column] = Math.max(skyline[column], side.scaled(side.y[place]) * frame.unit);
  });
  return skyline;
}

function annotationsOf(side, [low, high], frame) {
  const toColumn = (x) => (frame.width * (x - low)) / (high - low);
  const wanted = side.labels
    .filter(({ x, y, text }) => x >= low && x <= high && side.scaled(y) > (text ? LEAST_NAMED : LEAST_UNNAMED))
    .sort((one, other) => Boolean(other.text) - Boolean(one.text) || other.y - one.y)
    .map((label) => ({
      label,
      isBare: !label.text,
      x: toColumn(label.x),
      y: side.scaled(label.y) * frame.unit,
      text: label.text
        ? typeset(label.text) + (label.note ? `<sub> ${label.note}</sub>` : "")
        : mzText(label.x, high - low),
      mostLifts: label.text ? Math.min(Math.floor(side.scaled(label.y) / HEIGHT_FOR_A_LIFT), MOST_LIFTS) : 0,
    }));
  return placeLabels(wanted, skylineOf(side, toColumn, frame), frame.height).flatMap(({ label, text, shift, lift }) => {
    const at = { x: label.x, y: side.sign * side.scaled(label.y) };
    const font = { size: LABEL_SIZE, color: colour(label.text ? "text" : "faint") };
    const yshift = side.sign * (lift + LABEL_HEIGHT / 2);
    const written = {
      ...at,
      name: label.text,
      text,
      font,
      xshift: shift,
      yshift,
      showarrow: false,
      borderpad: 0,
      borderwidth: 0,
    };
    const stalk = {
      ...at,
      text: "",
      ax: 0,
      ay: -side.sign * (lift + 2),
      arrowwidth: 0.6,
      arrowcolor: colour("faint"),
      standoff: 2,
    };
    // A label beside its peak gets a dash, so that it is not read as that of a lower peak under it.
    const dash = { ...stalk, ax: 6 * Math.sign(shift), ay: side.sign * 2, arrowcolor: colour("text"), standoff: 0 };
    return lift === 0 ? [written] : [written, lift > 0 ? stalk : dash];
  });
}

function traceOf(side) {
  const heights = side.y.map((y) => side.sign * side.scaled(y));
  const hover = { customdata: side.y, hovertemplate: "m/z %{x:.3f}<br>%{customdata:.3~s}<extra></extra>" };
  return { ...line(side.x, heights, plain(side.name), side.tone, true), ...hover };
}

function peakRows(sides, [low, high], yTitle) {
  const rows = sides.flatMap(({ name, labels }) =>
    labels
      .filter(({ x }) => x >= low && x <= high)
      .sort((one, other) => one.x - other.x)
      .map(({ x, y, text }) => [name, x, y, text]),
  );
  return [["spectrum", "mz", yTitle, "ion"], ...rows];
}

// The first of `sides` points up and the second down. Without `onRange`, the plot zooms on the data that it has.
export function drawSpectrum(plot, spectrum) {
  const { sides, range, rootScale = true, sharedScale = false, yTitle = "mean area", table } = spectrum;
  shown.set(plot, { spectrum, width: plot.clientWidth });
  resizing.observe(plot);
  const tallestOf = ({ x, y }) => largest(y.filter((_, place) => x[place] >= range[0] && x[place] <= range[1]));
  const scaledSides = sides.map((side, place) => {
    const tallest = (sharedScale ? largest(sides.map(tallestOf)) : tallestOf(side)) || 1;
    const scaled = (value) => Math.max(value / tallest, 0) ** (rootScale ? 0.5 : 1);
    return { ...side, sign: place ? -1 : 1, tallest, scaled };
  });
  const margin = { ...MARGIN, t: LEGEND_HEIGHT, autoexpand: false };
  const height = (plot.clientHeight - margin.t - margin.b) / sides.length;
  const frame = { width: plot.clientWidth - margin.l - margin.r, height, unit: height - LABEL_HEIGHT - 2 };
  const top = height / frame.unit;
  const ticks = scaledSides.flatMap((side) => ticksOf(side, rootScale));
  const layout = {
    margin,
    showlegend: true,
    legend: { itemclick: false, itemdoubleclick: false },
    annotations: scaledSides.flatMap((side) => annotationsOf(side, range, frame)),
    xaxis: { title: "m/z", range: [...range], showgrid: false, ticks: "outside", tickcolor: colour("line") },
    yaxis: {
      title: rootScale ? `${yTitle}, root scale` : yTitle,
      range: [sides.length > 1 ? -top : 0, top],
      tickvals: ticks.map(([place]) => place),
      ticktext: ticks.map(([, text]) => text),
    },
  };
  // A double click returns to the first range, and from there shows all that there is.
  const first = spectrum.first ?? range;
  const unzoomed = range === first ? [0, largest(sides.map(({ x }) => largest(x)))] : first;
  const zoom = (chosen) => drawSpectrum(plot, { ...spectrum, first, range: chosen ?? unzoomed });
  const actions = { table: table ?? (() => peakRows(sides, range, yTitle)), onRange: spectrum.onRange ?? zoom };
  return draw(plot, scaledSides.map(traceOf), layout, actions);
}

export const POLARITY_NAMES = { pos: "positive", neg: "negative" };

// The sides of { pos, neg }, for those that have a spectrum.
export function polaritySides(spectra) {
  const present = Object.keys(POLARITY_NAMES).filter((polarity) => spectra[polarity]?.particles);
  const empty = { x: [], y: [], labels: [] };
  const sideOf = (polarity) => ({
    ...empty,
    ...spectra[polarity],
    name: POLARITY_NAMES[polarity],
    tone: colour(polarity),
  });
  return (present.length ? present : ["pos"]).map(sideOf);
}
