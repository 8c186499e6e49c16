// Numbers and ions as text.

export const count = (value) => Math.round(value).toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const signed = (value) => (value > 0 ? "+" : "") + count(value);
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
export const ratio = (part, whole) => (whole > 0 ? part / whole : null);
export const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

export function percent(share) {
  const needsDecimal = (share > 0 && share < 0.1) || (share > 0.99 && share < 1);
  return `${(100 * share).toFixed(needsDecimal ? 1 : 0)}\u00a0%`;
}

export function duration(seconds) {
  if (seconds > 2 * 86400) return `${count(seconds / 86400)} days`;
  if (seconds > 7200 || (seconds > 0 && seconds % 3600 === 0)) return `${Math.round(seconds / 3600)} h`;
  if (seconds > 120 || (seconds > 0 && seconds % 60 === 0)) return `${Math.round(seconds / 60)} min`;
  return `${Math.round(seconds)} s`;
}

// Plotly reads tags in its labels, and fields in its templates.
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%&#123;");

// Na2[37Cl]+ as it is printed, in Plotly's tags.
export function typeset(ions) {
  return plain(ions)
    .replace(/(?<=[A-Za-z)\]])(\d+)/g, "<sub>$1</sub>")
    .replace(/\[(\d+)([A-Za-z]+)\]/g, "<sup>$1</sup>$2")
    .replace(/([+-]+)(?= |$)/g, (charge) => `<sup>${charge.replaceAll("-", "−")}</sup>`);
}
