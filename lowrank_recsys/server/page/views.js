// The rows and controls of the page. Titles only ever become text nodes.

const MOST_BUTTONS = 11;
// A reason that is weaker than this share of the strongest one is not worth naming.
const LEAST_INFLUENCE = 0.25;
// As in "Matrix, The (1999)", and in a second title in brackets.
const TRAILING_ARTICLE = /(?<=^|\()([^()]+), (The|An?|L[ae]s?|L'|Los|Il|El|Der|Das)(?= \(|\)|$)/g;

const RATING_WORDS = { prompt: "Rate a few that you know", history: "Your ratings", noun: "rating", verb: "rated" };
const PICK_WORDS = { prompt: "Pick a few that you like", history: "Your picks", noun: "pick", verb: "picked", button: ["Pick", "Picked"] };
const BASKET_WORDS = { prompt: "Fill a basket", history: "Your basket", noun: "item", verb: "added", button: ["Add", "Added"] };

export const keyOf = (entry) => JSON.stringify(entry.item);
const articleFirst = (title) => title.replace(TRAILING_ARTICLE, (_, name, article) => `${article}${article === "L'" ? "" : " "}${name}`);
const nameOf = (entry) => (entry.title && articleFirst(entry.title)) || `Item ${typeof entry.item === "string" ? entry.item : keyOf(entry)}`;
const short = (number) => String(Number(number.toPrecision(3)));

function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

// How a model's ratings are entered and written: as clicks, stars, thumbs or numbers.
export function scaleOf(model) {
  if (!model.implicit) return { ...ratingScale(model), words: RATING_WORDS };
  const isBasket = model.basis !== "histories";
  return { kind: "clicks", values: [1], isBasket, words: isBasket ? BASKET_WORDS : PICK_WORDS };
}

function ratingScale(model) {
  const [low, high] = model.scale;
  const values = model.rating_values;
  if (values?.length === 2) return { kind: "thumbs", low, high, values };
  if (high === 5 && low >= 0 && low <= 1) {
    const hasHalves = values?.some((value) => value % 1 === 0.5) && values.every((value) => value % 0.5 === 0);
    const stars = [1, 2, 3, 4, 5].flatMap((star) => (hasHalves && star - 0.5 >= low ? [star - 0.5, star] : [star]));
    return { kind: "stars", low, high, values: stars, hasHalves };
  }
  const whole = values?.filter(Number.isInteger);
  const evenly = [low, ...[1, 2, 3].map((step) => low + (step * (high - low)) / 4), high];
  const offered = [values, whole?.length > 2 && whole, evenly].find((some) => some && some.length <= MOST_BUTTONS);
  return { kind: "numbers", low, high, values: offered };
}

function wording(scale, value) {
  if (scale.kind === "clicks") return scale.words.button[0];
  if (scale.kind === "thumbs") return value === scale.high ? "Like" : "Dislike";
  return scale.kind === "stars" ? `${value} ${value === 1 ? "star" : "stars"}` : short(value);
}

// One tab stop. Arrow keys move within it, and only Enter or Space rates, since rating may remove the row.
function ratingControl(entry, scale, rating, onRate) {
  const buttons = scale.values.map((value, at) => {
    const chosen = value === rating;
    const label = wording(scale, value);
    const text = { stars: "", clicks: scale.words.button?.[Number(chosen)] }[scale.kind] ?? label;
    const tabindex = chosen || (at === 0 && !scale.values.includes(rating)) ? 0 : -1;
    const button = element("button", { type: "button", "aria-label": label, "aria-pressed": chosen, tabindex }, text);
    button.classList.toggle("filled", value <= rating);
    if (scale.hasHalves) button.dataset.half = value % 1 ? "left" : scale.values.includes(value - 0.5) ? "right" : "none";
    button.addEventListener("click", () => onRate(entry, chosen ? undefined : value));
    return button;
  });
  const group = element("div", { class: `control ${scale.kind}`, role: "toolbar", "aria-label": nameOf(entry) }, ...buttons);
  group.addEventListener("keydown", (event) => {
    const at = buttons.indexOf(event.target);
    const next = buttons[{ ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: buttons.length - 1 }[event.key]];
    if (!next || event.altKey || event.metaKey) return;
    event.preventDefault();
    for (const button of buttons) button.tabIndex = button === next ? 0 : -1;
    next.focus();
  });
  return group;
}

// A title, and what follows it in brackets: the year, or its name in another language.
function splitTitle(entry) {
  const name = nameOf(entry);
  const at = name.endsWith(")") ? name.indexOf(" (") : -1;
  return at > 0 ? [name.slice(0, at), name.slice(at)] : [name];
}

function titleOf(entry) {
  const [name, rest] = splitTitle(entry);
  return element("bdi", { class: "title" }, name, rest && element("span", { class: "aside" }, rest));
}

export function itemRow(entry, scale, rating, onRate) {
  return element("li", { "data-key": keyOf(entry) }, titleOf(entry), ratingControl(entry, scale, rating, onRate));
}

export function historyRow(entry, scale, onRate) {
  const remove = element("button", { type: "button", class: "remove", "aria-label": `Remove ${nameOf(entry)}` }, "×");
  remove.addEventListener("click", () => onRate(entry, undefined));
  const control = scale.kind !== "clicks" && ratingControl(entry, scale, entry.rating, onRate);
  return element("li", { "data-key": keyOf(entry) }, titleOf(entry), control, remove);
}

// The predicted rating, and its 90% interval as a bar on the scale.
function prediction(entry, scale) {
  const share = (value) => (100 * (value - scale.low)) / (scale.high - scale.low || 1);
  const thumbs = scale.kind === "thumbs";
  const bar = element("div", { class: "bar", "aria-hidden": true }, element("i", {}), element("b", {}));
  const [from, to] = thumbs ? [scale.low, entry.estimate] : [entry.low, entry.high];
  for (const [name, value] of Object.entries({ from, to, at: entry.estimate })) {
    bar.style.setProperty(`--${name}`, `${share(value)}%`);
  }
  const decimals = scale.high - scale.low > 1 ? 1 : 2;
  const figure = thumbs ? `${Math.round(share(entry.estimate))}%` : entry.estimate.toFixed(decimals);
  const unit = { stars: "stars", numbers: `of ${short(scale.high)}` }[scale.kind];
  const range = from === to ? `likely ${short(to)}` : `likely ${short(from)} to ${short(to)}`;
  return element(
    "div",
    { class: "prediction" },
    element("p", {}, element("strong", {}, figure), unit && ` ${unit}`),
    bar,
    element("p", { class: "range" }, thumbs ? "that you like it" : range),
  );
}

function reasons(entry, scale, history) {
  if (!history.size) return null;
  const strong = entry.because.filter(({ influence }) => influence >= LEAST_INFLUENCE * entry.because[0].influence);
  const own = strong.map((reason) => history.get(keyOf(reason))).filter(Boolean);
  // Where either of two items would suffice, leaving out one changes nothing, and so neither is a reason.
  const otherwise = history.size > 1 ? "From your choices together, and what others pick" : "Because other people pick it";
  if (!own.length) return element("p", { class: "because" }, otherwise);
  const parts = own.flatMap((reason, at) => {
    const given = scale.kind === "stars" ? `${reason.rating}★` : `(${wording(scale, reason.rating)})`;
    const mark = scale.kind !== "clicks" && element("span", { class: "given" }, `\u00a0${given}`);
    const title = element("bdi", { title: nameOf(reason) }, splitTitle(reason)[0]);
    return [at > 0 && " and ", element("span", { class: "reason" }, title, mark)];
  });
  return element("p", { class: "because" }, `Because you ${scale.words.verb} `, ...parts);
}

export function listRow(entry, scale, history, isNew, onRate) {
  const heading = element("p", {}, titleOf(entry), isNew && element("span", { class: "badge" }, "new"));
  return element(
    "li",
    { "data-key": keyOf(entry), class: isNew ? "new" : "" },
    element("div", { class: "summary" }, heading, reasons(entry, scale, history)),
    scale.kind !== "clicks" && prediction(entry, scale),
    ratingControl(entry, scale, undefined, onRate),
  );
}

// The choices of the category filter. Each one's value is its `where`, as JSON.
export function categoryOptions(categories) {
  const groups = Object.entries(categories).map(([name, values]) => {
    const options = values.map((value) => element("option", { value: JSON.stringify({ [name]: value }) }, value));
    return element("optgroup", { label: name }, ...options);
  });
  return [element("option", { value: "null" }, "Everything"), ...groups];
}

// Replace a list's rows. The keyboard's focus stays on its item or, if that is gone, at its place or on `fallback`.
export function replaceRows(list, rows, fallback) {
  const focused = document.activeElement;
  const old = list.contains(focused) ? focused.closest("li") : null;
  const place = [...list.children].indexOf(old);
  list.replaceChildren(...rows);
  if (!old) return;
  const same = rows.find((row) => row.dataset.key === old.dataset.key);
  const row = same ?? rows[Math.min(place, rows.length - 1)];
  const buttonAt = [...old.querySelectorAll("button")].indexOf(focused);
  (row?.querySelectorAll("button")[buttonAt] ?? fallback).focus({ preventScroll: true });
}
