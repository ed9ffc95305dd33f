// The page's state, and what each action does to it.

import { call, latestOnly, recall, remember } from "./api.js";
import { categoryOptions, historyRow, itemRow, keyOf, listRow, replaceRows, scaleOf } from "./views.js";

const N_RESULTS = 6;
const N_LISTED = 10;
const N_TOGETHER = 4;
const MOST_IN_BASKET = 200;
const N_REASONS = 2;
const TYPING_PAUSE_MS = 80;

const $ = (id) => document.getElementById(id);
const callSearch = latestOnly();
const callList = latestOnly();
const callTogether = latestOnly();

let scale;
let history = new Map(); // the visitor's {item, title, rating} by key, oldest first
let results = [];
let listed = null; // the keys of the list on show
let typingTimer;
let failedAction;

// Every action runs through this, so that a failure is shown and never lost.
async function attempt(action) {
  try {
    await action();
    if (action === failedAction || action === start) $("problem").hidden = true;
  } catch (error) {
    if (error.status === 401) return askForToken();
    failedAction = action;
    $("problem").hidden = false;
    $("problem-text").textContent = error.message;
  }
}

function askForToken() {
  $("login-problem").textContent = recall("token") ? "The server did not accept that token." : "";
  $("main").hidden = $("problem").hidden = true;
  $("login").hidden = false;
  $("token").select();
}

async function start() {
  const model = await call("model");
  scale = scaleOf(model);
  // Ratings that were given on another scale mean nothing to this model.
  const saved = recall("history");
  const fits = (entry) => saved.kind === scale.kind && (model.implicit || (entry.rating >= scale.low && entry.rating <= scale.high));
  history = new Map((saved?.entries ?? []).filter(fits).map((entry) => [keyOf(entry), entry]));

  const count = (number) => number.toLocaleString("en");
  $("about").textContent = `${count(model.n_items)} items · ${count(model.n_users)} users · `;
  $("search-label").textContent = scale.words.prompt;
  $("history-heading").textContent = scale.words.history;
  $("history").classList.toggle("basket", Boolean(scale.isBasket));
  $("main").classList.toggle("halves", Boolean(scale.hasHalves));
  $("category").replaceChildren(...categoryOptions(model.categories));
  $("filter").hidden = !Object.keys(model.categories).length;
  $("search").placeholder = model.has_titles ? "Search titles" : "Search item ids";
  $("list-card").dataset.kind = scale.kind;
  $("legend").hidden = scale.kind === "clicks";
  $("legend-bars").hidden = scale.kind === "thumbs";
  $("discovery").value = model.discovery;
  const wasAsking = !$("login").hidden;
  $("login").hidden = true;
  $("main").hidden = false;
  if (wasAsking) $("search").focus();
  showHistory();
  await Promise.all([search(), refreshLists()]);
}

async function search() {
  const text = $("search").value.trim();
  const answer = await callSearch(`search?${new URLSearchParams({ text, n: text ? N_RESULTS : N_RESULTS - 1 })}`);
  if (!answer) return;
  results = answer.items;
  const found = results.length ? "Best matches" : "No title matches. Try fewer words.";
  $("results-hint").textContent = text ? found : "Or start with the best known";
  showResults();
}

const chosenCategory = () => JSON.parse($("category").value);

async function refreshLists() {
  await Promise.all([refreshList(), refreshTogether()]);
}

async function refreshTogether() {
  $("together-card").hidden = !scale.isBasket || !history.size;
  if ($("together-card").hidden) return;
  const items = [...history.values()].slice(-MOST_IN_BASKET).map(({ item }) => item);
  const answer = await callTogether("picked-with", { items, n: N_TOGETHER, where: chosenCategory() });
  if (!answer) return;
  replaceRows($("together"), answer.items.map((entry) => itemRow(entry, scale, undefined, rate)), $("search"));
  $("together-hint").textContent = answer.items.length ? "What other baskets like yours held." : "There is nothing left to add.";
}

async function refreshList() {
  const entries = [...history.values()];
  const own =
    scale.kind === "clicks"
      ? { clicks: entries.map(({ item }) => item) }
      : { ratings: entries.map(({ item, rating }) => ({ item, rating })) };
  const options = { n: N_LISTED, reasons: N_REASONS, discovery: Number($("discovery").value), where: chosenCategory() };
  const answer = await callList("recommend-for", { ...own, ...options });
  if (!answer) return;

  // After the server has switched models, an id may be gone, or belong to another title.
  const titles = new Map(answer.history.map((entry) => [keyOf(entry), entry.title]));
  const outdated = entries.filter((entry) => titles.get(keyOf(entry)) !== entry.title);
  if (outdated.length) {
    for (const entry of outdated) history.delete(keyOf(entry));
    showHistory();
    await Promise.all([search(), refreshLists()]);
    $("list-hint").append(` The model has changed and no longer knows ${outdated.length} of your items.`);
  } else {
    showList(answer.items);
  }
}

function rate(entry, rating) {
  if (rating === undefined) history.delete(keyOf(entry));
  else history.set(keyOf(entry), { item: entry.item, title: entry.title, rating });
  historyChanged();
}

function historyChanged() {
  showHistory();
  showResults();
  attempt(refreshLists);
}

function showResults() {
  const rows = results.map((entry) => itemRow(entry, scale, history.get(keyOf(entry))?.rating, rate));
  replaceRows($("results"), rows, $("search"));
}

function showHistory() {
  const entries = [...history.values()];
  remember("history", { kind: scale.kind, entries });
  const shown = scale.isBasket ? entries : entries.toReversed();
  replaceRows($("history"), shown.map((entry) => historyRow(entry, scale, rate)), $("search"));
  $("history-hint").hidden = history.size > 0;
  $("clear").hidden = $("jump").hidden = !history.size;
}

function showList(entries) {
  const isNew = (entry) => listed !== null && history.size > 0 && !listed.has(keyOf(entry));
  const nNew = entries.filter(isNew).length;
  replaceRows($("list"), entries.map((entry) => listRow(entry, scale, history, isNew(entry), rate)), $("list-heading"));
  listed = new Set(entries.map(keyOf));

  const { noun } = scale.words;
  const basis = history.size
    ? `From your ${history.size} ${noun}${history.size === 1 ? "" : "s"}.${nNew ? ` New in the list: ${nNew}.` : ""}`
    : `What most people would enjoy. It changes with your first ${noun}.`;
  $("list-hint").textContent = entries.length ? basis : "There is nothing left to recommend.";
  $("jump").textContent = `See your list${nNew ? ` · ${nNew} new` : ""}`;
}

$("search").addEventListener("input", () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => attempt(search), TYPING_PAUSE_MS);
});
$("search").addEventListener("keydown", async (event) => {
  if (event.isComposing || !["Enter", "ArrowDown"].includes(event.key)) return;
  event.preventDefault();
  clearTimeout(typingTimer);
  await attempt(search);
  $("results").querySelector('button[tabindex="0"]')?.focus();
});
document.addEventListener("keydown", (event) => {
  if (event.target.closest("input") || event.ctrlKey || event.metaKey) return;
  const row = event.target.closest("li");
  const neighbour = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  if (event.key === "/") $("search").select();
  else if (neighbour) (neighbour.querySelector('button[tabindex="0"]') ?? neighbour.querySelector("button")).focus();
  else return;
  event.preventDefault();
});
$("clear").addEventListener("click", () => {
  history.clear();
  historyChanged();
  $("list-heading").focus({ preventScroll: true });
});
$("discovery").addEventListener("input", () => attempt(refreshList));
$("category").addEventListener("change", () => attempt(refreshLists));
$("retry").addEventListener("click", () => attempt(start));
$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  remember("token", $("token").value.trim());
  attempt(start);
});

attempt(start);
