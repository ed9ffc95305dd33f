// Calls to the server, and what the tab remembers. Paths are relative, so that the page works under a proxy's prefix.

export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

// A browser may forbid storage. The page then works until it is reloaded.
const remembered = new Map();

export function remember(name, value) {
  remembered.set(name, value);
  try {
    sessionStorage.setItem(name, JSON.stringify(value));
  } catch {}
}

export function recall(name) {
  try {
    return remembered.get(name) ?? JSON.parse(sessionStorage.getItem(name));
  } catch {
    return null;
  }
}

export async function call(path, body) {
  const token = recall("token");
  const request = { headers: token ? { Authorization: `Bearer ${token}` } : {} };
  if (body) {
    request.method = "POST";
    request.headers["Content-Type"] = "application/json";
    request.body = JSON.stringify(body);
  }
  const response = await fetch(`api/${path}`, request).catch(() => {
    throw new ApiError("The server does not answer.", 0);
  });
  const answer = await response.json().catch(() => null);
  if (!response.ok || !answer) {
    throw new ApiError(answer?.detail ?? `The server answered with status ${response.status}.`, response.status);
  }
  return answer;
}

// Like `call`, but gives null if a later call was made meanwhile, so that a slow answer never replaces a newer one.
export function latestOnly() {
  let latest = 0;
  return async (path, body) => {
    const own = ++latest;
    const answer = await call(path, body);
    return own === latest ? answer : null;
  };
}
