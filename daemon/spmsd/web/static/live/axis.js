// The plots that show how the mass axis stands.

import { curve, spanOf, timeAxis, timeTable } from "../charts/series.js";
import { POLARITY_NAMES } from "../charts/spectrum.js";
import { colour, markerColour } from "../shared/colours.js";
import { byId } from "../shared/dom.js";
import { count, largest, typeset } from "../shared/format.js";
import { draw, line } from "../shared/plot.js";

const POLARITIES = Object.keys(POLARITY_NAMES);

export function drawCloseUp({ mz, raw, calibrated, ions, peaks }) {
  const tallest = largest([...calibrated, ...raw, 1]);
  const annotations = Object.entries(ions).map(([name, x], place) => ({
    x,
    y: 1.09 * tallest,
    text: typeset(name),
    showarrow: false,
    xanchor: place ? "left" : "right",
    font: { color: markerColour(name, place), size: 13 },
  }));
  const shapes = Object.entries(ions).map(([name, x], place) => ({
    type: "line",
    x0: x,
    x1: x,
    yref: "paper",
    y0: 0,
    y1: 1,
    line: { color: markerColour(name, place), width: 1, dash: "dot" },
  }));
  const data = [line(mz, raw, "raw", colour("raw"), true), line(mz, calibrated, "calibrated", colour("pos"), true)];
  byId("close-up-count").textContent = `latest ${count(peaks)} peaks`;
  const axes = { xaxis: { title: "m/z" }, yaxis: { title: "peaks", range: [0, 1.15 * tallest] } };
  return draw(byId("close-up"), data, { annotations, shapes, ...axes });
}

// The band around each baseline is as far as the shift may go before it counts as drift.
export function drawDrift(series, source, limitPpm) {
  const { time, shift_ppm: shift } = series;
  const data = POLARITIES.map((polarity) => curve(series, shift[polarity], POLARITY_NAMES[polarity], colour(polarity)));
  const shapes = POLARITIES.filter((polarity) => source[polarity].baseline_shift_ppm !== null).map((polarity) => ({
    type: "rect",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: source[polarity].baseline_shift_ppm - limitPpm,
    y1: source[polarity].baseline_shift_ppm + limitPpm,
    layer: "below",
    fillcolor: `${colour(polarity)}1c`,
    line: { width: 0 },
  }));
  const layout = {
    shapes,
    xaxis: timeAxis(spanOf(series)),
    yaxis: { title: "ppm at m/z 100", tickformat: ",", automargin: true },
  };
  const table = () =>
    timeTable(
      time,
      POLARITIES.map((polarity) => [`${polarity}_shift_ppm`, shift[polarity]]),
    );
  return draw(byId("drift"), data, layout, { table });
}

export function showAxis(source) {
  const lines = POLARITIES.filter((polarity) => source[polarity].axis).map((polarity) => {
    const { t0, k } = source[polarity].axis;
    return `${polarity}: t0 = ${t0.toPrecision(7)}, k = ${k.toPrecision(8)}`;
  });
  byId("axis").textContent = lines.length ? `Coarse axis now, m/z = ((t − t0) / k)²\n${lines.join("\n")}` : "";
}
