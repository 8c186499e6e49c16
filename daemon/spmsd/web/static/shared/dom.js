// Elements. Text from outside only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function button(text, onClick, className = "") {
  const made = element("button", className, text);
  made.type = "button";
  made.onclick = onClick;
  return made;
}

export function tableRow(cells) {
  return element(
    "tr",
    "",
    ...cells.map((cell) => (cell instanceof HTMLTableCellElement ? cell : element("td", "", cell))),
  );
}

// A row that answers the pointer and the keyboard alike.
export function clickableRow(cells, onClick) {
  const row = tableRow(cells);
  row.className = "clickable";
  row.tabIndex = 0;
  row.onclick = (event) => {
    if (!event.target.closest("input, button")) onClick();
  };
  row.onkeydown = (event) => {
    if (event.key !== "Enter" || event.target !== row) return;
    event.preventDefault();
    onClick();
  };
  return row;
}

// Options are replaced only when they change, so that an open list stays open.
export function setOptions(select, options, value) {
  if (select.dataset.options !== JSON.stringify(options)) {
    select.dataset.options = JSON.stringify(options);
    select.replaceChildren(...options.map(([key, text]) => new Option(text, key)));
  }
  select.value = value;
}

export function swatch(tone) {
  const made = element("i", "swatch");
  made.style.background = tone;
  return made;
}
