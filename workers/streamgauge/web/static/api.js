// Requests to the publisher.

export async function ask(path, parameters = {}, signal = AbortSignal.timeout(15_000)) {
  const secret = sessionStorage.getItem("token");
  const reply = await fetch(`v1/${path}?${new URLSearchParams(parameters)}`, {
    headers: secret ? { Authorization: `Bearer ${secret}` } : {},
    signal,
  });
  const body = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(body.error), { status: reply.status });
  return body;
}
