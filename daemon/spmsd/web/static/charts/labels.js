// Where the labels of a spectrum go, so that none touches another or covers a peak. All lengths are in pixels.

import { FONT } from "../shared/plot.js";

export const LABEL_SIZE = 12;
export const LABEL_HEIGHT = 19;
const GAP = 3;
const CONFUSABLE = 9;
// Plotly sets indices at this share of the size.
const INDEX_SCALE = 0.7;
const ruler = document.createElement("canvas").getContext("2d");

function widthOf(typesetText) {
  ruler.font = `${LABEL_SIZE}px ${FONT}`;
  const parts = typesetText.split(/<\/?su[bp]>/);
  return parts.reduce(
    (width, part, place) => width + ruler.measureText(part).width * (place % 2 ? INDEX_SCALE : 1),
    2 * GAP,
  );
}

const overlap = (one, other) =>
  one.left < other.right && other.left < one.right && one.bottom < other.top && other.bottom < one.top;

// Above the peak if there is room, else leaning to a side, else beside its top, else higher up on a thin line.
function* placesFor({ x, y, text, mostLifts }) {
  const half = widthOf(text) / 2;
  const place = (shift, lift) => ({
    left: x + shift - half,
    right: x + shift + half,
    bottom: y + lift,
    top: y + lift + LABEL_HEIGHT,
    shift,
    lift,
  });
  const above = (lift) => [0, half - GAP, GAP - half].map((shift) => place(shift, lift));
  yield* above(0);
  if (y > LABEL_HEIGHT) yield* [half + GAP, -half - GAP].map((shift) => place(shift, -0.65 * LABEL_HEIGHT));
  for (let lifts = 1; lifts <= mostLifts; lifts += 1) yield* above(lifts * LABEL_HEIGHT);
}

const stalkOf = (label, box) => ({ left: label.x - 1, right: label.x + 1, bottom: label.y, top: box.bottom });

function isFree(label, box, { taken, skyline, height }) {
  if (box.left < -GAP || box.right > skyline.length || box.top > height) return false;
  if (taken.some((other) => overlap(box, other) || (box.lift > 0 && overlap(stalkOf(label, box), other)))) return false;
  const under = skyline.slice(Math.max(box.left + GAP - 1, 0), box.right - GAP + 2);
  return under.every((top) => top <= box.bottom + GAP);
}

// `labels` come in order of importance, with x from the left and y from the baseline. `skyline` is the height of the
// drawn line in each column. Returns those that found room, each with its `shift` and `lift`.
export function placeLabels(labels, skyline, height) {
  const room = { taken: [], skyline, height };
  const placed = [];
  const leftOut = [];
  for (const label of labels) {
    // Beside a taller peak that found no room, a label would be read as that one's.
    const isConfusable = leftOut.some((other) => other.y > label.y && Math.abs(other.x - label.x) < CONFUSABLE);
    // A bare m/z is not worth writing on the flank of a peak that has its label.
    const isHidden = label.isBare && placed.some((other) => other.y > label.y && Math.abs(other.x - label.x) < GAP);
    const box = !isConfusable && !isHidden && [...placesFor(label)].find((place) => isFree(label, place, room));
    if (box) {
      room.taken.push(box, ...(box.lift > 0 ? [stalkOf(label, box)] : []));
      placed.push({ ...label, shift: box.shift, lift: box.lift });
    } else {
      leftOut.push(label);
    }
  }
  return placed;
}
