// What the user has chosen. It lives in the URL's fragment, to outlast a reload and to be shared.

const current = () => new URLSearchParams(location.hash.slice(1));

export const chosen = (name) => current().get(name);

export function choose(name, value) {
  const choices = current();
  if (value) choices.set(name, value);
  else choices.delete(name);
  history.replaceState(null, "", `#${choices}`);
}
