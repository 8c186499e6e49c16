// A choice of several markers: a list to add one, and a chip to take each away.

import { markerColour } from "./colours.js";
import { button, element, setOptions, swatch } from "./dom.js";

export function showMarkerPicker(place, known, chosen, onChange) {
  const state = JSON.stringify([[...known].sort(), chosen]);
  if (place.dataset.state === state) return;
  place.dataset.state = state;
  const chips = chosen.map((name, number) => {
    const chip = button(`${name} ×`, () => onChange(chosen.filter((other) => other !== name)));
    chip.prepend(swatch(markerColour(name, number)));
    chip.ariaLabel = `Hide ${name}`;
    return chip;
  });
  const select = element("select");
  const others = known.filter((name) => !chosen.includes(name));
  select.ariaLabel = "Add a marker";
  setOptions(select, [["", "Add a marker…"], ...others.map((name) => [name, name])], "");
  select.onchange = () => onChange([...chosen, select.value]);
  place.replaceChildren(...chips, select);
}
