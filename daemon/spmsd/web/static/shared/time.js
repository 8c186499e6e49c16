// Times, in the browser's zone or in UTC. Plotly knows no zones, so it is given times as they are to be read.

let inUtc = false;

export function useUtc(chosen) {
  inUtc = chosen;
}

export const zoneName = () => (inUtc ? "UTC" : Intl.DateTimeFormat().resolvedOptions().timeZone);
export const zoneOffset = (unixSeconds) => (inUtc ? 0 : -60 * new Date(1000 * unixSeconds).getTimezoneOffset());
export const isoUtc = (unixSeconds) => (new Date(1000 * unixSeconds).toJSON() ?? "").replace(".000Z", "Z");

// As 2021-04-01 08:30:00.000.
export function wallTime(unixSeconds) {
  const shifted = new Date(1000 * (unixSeconds + zoneOffset(unixSeconds)));
  return (shifted.toJSON() ?? "").replace("T", " ").replace("Z", "");
}

export const dateAndTime = (unixSeconds) => wallTime(unixSeconds).slice(0, 19);

// The date is left out only for today.
export function clock(unixSeconds) {
  const today = wallTime(Date.now() / 1000).slice(0, 11);
  return dateAndTime(unixSeconds).replace(today, "");
}

// From the text of a Plotly axis or of a date field. Plotly leaves out the parts that are zero.
export function unixOf(wallText) {
  const whole = wallText.replace(" ", "T") + "0000-01-01T00:00".slice(wallText.length);
  return Date.parse(inUtc ? `${whole}Z` : whole) / 1000;
}
