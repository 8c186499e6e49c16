// Requests to the server that sent the page.

export function address(path, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null && value !== undefined && value !== "");
  return `api/${path}?${new URLSearchParams(given)}`;
}

export async function ask(path, parameters = {}, options = {}) {
  const response = await fetch(address(path, parameters), options);
  const answer = await response.json().catch(() => ({ error: `${response.status} ${response.statusText}` }));
  if (!response.ok || answer.error) throw new Error(answer.error);
  return answer;
}

export const tell = (path, parameters) => ask(path, parameters, { method: "POST", headers: { "X-Spmsd": "1" } });
