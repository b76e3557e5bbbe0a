// Numbers, times and users' values as text.

const format = (options) => new Intl.NumberFormat("en-US", options).format;
const integer = format({ maximumFractionDigits: 0 });
const precise = format({ maximumSignificantDigits: 4 });
const cents = format({ minimumFractionDigits: 2, trailingZeroDisplay: "stripIfInteger" });
const scientific = format({ notation: "scientific", maximumSignificantDigits: 4 });

export const brief = format({ notation: "compact", maximumSignificantDigits: 4 });
export const percent = format({ style: "percent", maximumSignificantDigits: 2 });

export function number(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-6)) return scientific(value);
  const isHundredths = Math.abs(value - Number(value.toFixed(2))) <= size * 1e-13;
  if (size >= 100 && size < 1e9 && isHundredths) return cents(value);
  return size >= 1000 ? integer(value) : precise(value);
}

export function bounds({ lower, upper, confidence }) {
  if (lower === upper) return lower === null ? "" : "exact";
  const odds = confidence === undefined ? "" : confidence === 1 ? ", certain" : `, ${percent(confidence)}`;
  return `${number(lower)} to ${number(upper)}${odds}`;
}

// Control and direction characters are spelled out, or a value could pass for another.
export function visible(text) {
  if (text === null) return "null";
  const spelled = (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, spelled) || '""';
}

// In the order of `by`: an object's own order puts names such as "2" first.
export const groupValues = (snapshot, by) => by.map((field) => snapshot.group[field] ?? null);
export const groupName = (values) => values.map(visible).join(", ");
export const eventTime = (iso) => (iso ? `${iso.slice(0, 19).replace("T", " ")} UTC` : "–");
export const wallTime = (at) => new Date(at).toLocaleTimeString("en-GB");
