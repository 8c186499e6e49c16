// Elements and numbers. Text from senders only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const count = (value) => Math.round(value).toLocaleString("en");
export const percent = (share) => `${(100 * share).toFixed(share < 0.1 || (share > 0.99 && share < 1) ? 1 : 0)} %`;
export const signed = (value) => (value > 0 ? "+" : "") + count(value);
export const clock = (unixSeconds) => new Date(1000 * unixSeconds).toLocaleTimeString("en-GB");

export function duration(seconds) {
  if (seconds % 3600 === 0 || seconds > 7200) return `${Math.round(seconds / 3600)} h`;
  return seconds % 60 === 0 || seconds > 120 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds)} s`;
}
