// One colour for one thing, in every plot.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const TYPE_COLOURS = new Map([
  ["ship", "#c2255c"],
  ["sea salt", "#3b9fe0"],
  ["dust", "#d9a441"],
  ["biomass", "#e8703a"],
  ["amine", "#8f6bd6"],
  ["soot", "#3d4451"],
  ["organic", "#4caf72"],
  ["metal", "#8c6450"],
  ["potassium", "#f2b8a0"],
  ["other", "#a9b0bd"],
  ["not calibrated", "#d8dce3"],
]);
const OTHER_COLOURS = [
  "#1c7ed6",
  "#e8590c",
  "#2f9e44",
  "#7048e8",
  "#e0a800",
  "#3d4451",
  "#15c2d6",
  "#5c6b2f",
  "#a0522d",
  "#4a5bb5",
  "#74b816",
  "#f783ac",
];
const handedOut = new Map();

export const nthColour = (place) => OTHER_COLOURS[place % OTHER_COLOURS.length];

export function typeColour(name) {
  if (!TYPE_COLOURS.has(name) && !handedOut.has(name))
    handedOut.set(name, nthColour(OTHER_COLOURS.length - 1 + 5 * handedOut.size));
  return TYPE_COLOURS.get(name) ?? handedOut.get(name);
}

export function markerColour(name, place) {
  if (name === "V+") return colour("ship");
  return name === "C4H3+" ? colour("organic") : nthColour(place);
}
