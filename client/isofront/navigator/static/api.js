// Asks the local server. It computes every number; the page only draws.

// From a start page, the navigator's address names its result.
export const RESULT = new URLSearchParams(location.search).get("result");

export const ask = (question, parameters = {}, method = "GET", body = null) =>
  answer(`/api/${question}?${new URLSearchParams({ ...parameters, ...(RESULT && { result: RESULT }) })}`, { method, body });

export const uploadToResult = (name, file) => ask("upload", { name }, "POST", file);

export const askStart = (question, asked = {}) =>
  answer(`/api/start/${question}`, { method: "POST", body: JSON.stringify(asked) });

// With `other`, the file is not of the input itself, but of an earlier course.
export const upload = (input, name, file, other = "") =>
  answer(`/api/start/upload?${new URLSearchParams({ input, name, other })}`, { method: "POST", body: file });

async function answer(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    throw new Error("The navigator has stopped. Run isofront view again.");
  }
  if (response.headers.get("Content-Type") !== "application/json") return response.blob();
  const reply = await response.json();
  if (reply.error) throw Object.assign(new Error(reply.error), { isCancelled: reply.is_cancelled });
  return reply;
}

// Runs one call at a time. Calls made meanwhile become a single later one, so a drag never queues.
// Each caller can wait until nothing is left to do.
export function coalesced(work, onError) {
  let running = null;
  let wanted = false;
  const run = async () => {
    while (wanted) {
      wanted = false;
      await work().catch(onError);
    }
    running = null;
  };
  return () => {
    wanted = true;
    return (running ??= Promise.resolve().then(run));
  };
}
