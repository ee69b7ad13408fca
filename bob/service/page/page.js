
// Text from a result reaches the page through textContent only.
const $ = id => document.getElementById(id);
const MAX_SIDE = 50, MAX_HISTORY_LINES = 50, MAX_LAG_POINTS = 2000, REFRESH_MS = 2000;
const DAY_MICROSECONDS = 86400e6;
// `sender` is whose results are shown, or null for all. `updates` counts those begun.
// `cell` is the place of the pair that is shown, and `chosenCell` that of one that was clicked.
let latest = null, shownKey, entries = [], cell = [0, 0], chosenCell = null, sender = null, updates = 0;

class Locked extends Error {}

function make(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

const count = n => Math.round(n).toLocaleString("en").replace("-", "−");
const interval = (low, high) => low == null ? "–" : `${decimal(low)}\u00a0to ${decimal(high)}`;
const moment = ms => new Date(ms).toLocaleString([], { dateStyle: "short", timeStyle: "medium" });

function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 5);
  const unit = ["", "kB", "MB", "GB", "TB", "PB"][power];
  return power ? `${(bytes / 1000 ** power).toFixed(1)} ${unit}` : `${bytes} bytes`;
}

// Windows of whole days are counted in UTC, and their local times would show the wrong date.
function span(w) {
  if (!w.timed) return `rows ${count(w.start)} to ${count(w.stop - 1)}`;
  const days = (w.stop - w.start) / DAY_MICROSECONDS;
  if (!Number.isInteger(days)) return `from ${moment(w.start / 1000)}`;
  return (days > 1 ? "from " : "") + utcDate(w.start / 1000);
}

const utcDate = ms => new Date(ms).toLocaleDateString([], { dateStyle: "medium", timeZone: "UTC" });
const isPartial = entry => entry.overlap != null && entry.overlap < entry.window_rows;
const rowsUsed = entry => isPartial(entry) ? `${count(entry.overlap)} of ${count(entry.window_rows)}` : "all";

async function get(path) {
  const token = sessionStorage.getItem("token");
  const reply = await fetch(path, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (reply.status === 401 || reply.status === 403) throw new Locked();
  if (!reply.ok) throw new Error((await reply.json()).detail);
  return reply;
}

function paint(element, r) {
  element.style.background = colour(r);
  element.style.color = Math.abs(r) > 0.75 ? "#fff" : "#111";
}

function heatCell(i, j) {
  const r = latest.correlation[i][j], button = make("button");
  button.append(make("b", decimal(r)), make("small", interval(latest.low[i][j], latest.high[i][j])));
  if (latest.lag && r !== null) button.append(make("small", lagText(i, j)));
  if (r !== null) paint(button, r);
  button.setAttribute("aria-pressed", i === cell[0] && j === cell[1]);
  button.onclick = () => { chosenCell = [i, j]; refresh(); };
  const td = make("td");
  td.append(button);
  return td;
}

function heading(name, scope) {
  const th = make("th", "", { scope });
  th.append(make("bdi", name));
  return th;
}

function lagText(i, j) {
  return latest.lag_significant[i][j] ? `lag ${count(latest.lag[i][j])}` : "no significant peak";
}

function showMatrix() {
  const [alice, bob] = [latest.alice_columns, latest.bob_columns].map(c => c.slice(0, MAX_SIDE));
  const head = make("tr");
  head.append(make("th", "Alice ↓ Bob →", { className: "corner" }));
  head.append(...bob.map(name => heading(name, "col")));
  $("matrix").replaceChildren(head, ...alice.map((name, i) => {
    const row = make("tr");
    row.append(heading(name, "row"), ...bob.map((_, j) => heatCell(i, j)));
    return row;
  }));
  const cut = alice.length < latest.alice_columns.length || bob.length < latest.bob_columns.length;
  const chosen = { overlap: latest.overlap?.[cell[0]][cell[1]], window_rows: latest.window_rows };
  $("about").textContent = [
    `${+(100 * latest.confidence).toFixed(4)}% intervals`,
    latest.window ? span(latest.window) : `${count(latest.rows)} rows`,
    ...(isPartial(chosen) ? [`only ${rowsUsed(chosen)} rows`] : []),
    latest.messages > 1 ? `${latest.messages} messages pooled` : latest.scheme,
    ...filterTexts(latest.filters ?? {}),
    ...(cut ? [`the first ${MAX_SIDE} columns (the CSV has all)`] : []),
  ].join(" · ");
  $("warnings").replaceChildren(...latest.warnings.map(text => make("li", text)));
}

function showBytes() {
  // A pool brings no new bytes, and rows that several messages are about count once.
  const messages = entries.filter(entry => entry.messages === 1);
  const summed = messages.length ? messages : entries.slice(0, 1);
  const sum = values => values.reduce((a, b) => a + b, 0);
  const received = sum(summed.map(entry => entry.bytes));
  const raw = sum([...new Map(summed.map(e => [JSON.stringify([e.window, e.raw]), e.raw])).values()]);
  const which = summed.length > 1 ? `The last ${summed.length} messages` : "The message";
  const ratio = raw / received;
  $("saving").textContent = `${which}: ` + (ratio >= 2
    ? `${count(ratio)} times smaller than the raw data.` : "not much smaller than the raw data.");
  const bars = [["Received", received, "bar"], ["Raw, at 8 bytes a value", raw, "bar raw"]];
  $("bars").replaceChildren(...bars.flatMap(([name, bytes, className]) => {
    const line = make("p", name), bar = make("div", "", { className });
    line.append(make("b", size(bytes)));
    bar.style.width = `${100 * bytes / Math.max(raw, received)}%`;
    return [line, bar];
  }));
}

// One value over time, as runs of points. A missing window is a break between runs.
function runsOf(name, lowName, highName) {
  const newest = latest.window;
  const alike = w => newest ? w?.size === newest.size && w.timed === newest.timed : !w;
  const place = e => newest ? e.window.start / (newest.timed ? 1000 : 1) : Date.parse(e.received);
  const known = e => [name, lowName, highName].every(field => e[field] != null);
  // Oldest first, so that a window's newest result is the one that stays.
  const byPlace = new Map(entries.filter(e => alike(e.window) && known(e)).reverse().map(e => [place(e), e]));
  const runs = [];
  let previous = null;
  for (const [x, entry] of [...byPlace].sort((a, b) => a[0] - b[0])) {
    if (!previous || (newest && entry.window.index !== previous.window.index + 1)) runs.push([]);
    runs.at(-1).push({ x, y: entry[name], low: entry[lowName], high: entry[highName] });
    previous = entry;
  }
  return runs;
}

function timeLabel() {
  const newest = latest.window;
  if (newest && !newest.timed) return row => `row ${count(row)}`;
  return newest && newest.size % DAY_MICROSECONDS === 0 ? utcDate : moment;
}

function showCurve() {
  const [alice, bob] = [latest.alice_columns[cell[0]], latest.bob_columns[cell[1]]];
  const several = latest.alice_columns.length * latest.bob_columns.length > 1;
  $("pair").replaceChildren("Alice's ", make("bdi", alice), " and Bob's ", make("bdi", bob),
    several ? ". Choose another pair in the heat map." : ".");
  chart($("curve"), runsOf("correlation", "low", "high"), timeLabel());
}

function showFit() {
  $("fit").hidden = !entries.some(entry => entry.mean_difference != null);
  if ($("fit").hidden) return;
  for (const [id, name] of [["offset", "mean_difference"], ["slope", "slope"]]) {
    chart($(id), runsOf(name, `${name}_low`, `${name}_high`), timeLabel(), openAxis);
  }
}

function showDelay() {
  const [i, j] = cell, values = latest.cross_correlation?.[i][j];
  $("delay").hidden = !values;
  if (!values) return;
  const rivals = latest.lag_significant[i][j] ? latest.lag_candidates[i][j].length : 0;
  $("peak").textContent = lagText(i, j) + (rivals > 1 ? `, one of ${rivals} that cannot be told apart` : "")
    + ". A positive lag means that Bob's signal trails Alice's.";
  // Thinning keeps each stretch's largest value, so that a narrow peak stays.
  const stride = Math.ceil(values.length / MAX_LAG_POINTS), points = [];
  values.forEach((y, at) => {
    const slot = Math.floor(at / stride);
    if (y !== null && Math.abs(y) >= Math.abs(points[slot]?.y ?? 0)) {
      points[slot] = { x: at - (values.length - 1) / 2, y };
    }
  });
  chart($("lags"), [points.filter(Boolean)], lag => `lag ${count(lag)}`);
}

function showHistory() {
  $("history").tBodies[0].replaceChildren(...entries.slice(0, MAX_HISTORY_LINES).map(entry => {
    const row = make("tr");
    row.append(...[
      decimal(entry.correlation), interval(entry.low, entry.high), moment(entry.received),
      count(entry.bytes), entry.window ? span(entry.window) : "all rows",
      entry.window_rows ? rowsUsed(entry) : "",
      entry.messages > 1 ? `${entry.messages} pooled` : entry.scheme,
    ].map(text => make("td", text)));
    return row;
  }));
}

function show() {
  $("results").hidden = !latest || !entries.length;
  $("export").hidden = $("results").hidden && $("overview").hidden;
  if ($("results").hidden) return;
  for (const part of [showMatrix, showAnswers, showBytes, showCurve, showFit, showDelay, showHistory]) part();
}

function about(name, path, parameters = {}) {
  return `${path}?${new URLSearchParams(name === null ? parameters : { ...parameters, sender: name })}`;
}

const json = async path => (await get(path)).json();

// A station's newest window, the pair to show of it, and that pair's history.
async function resultOf(station) {
  if (!station?.latest) return { result: null, place: [0, 0], history: [] };
  const result = await json(`v1/estimates/${station.latest.id}`);
  const exists = chosenCell && result.correlation[chosenCell[0]]?.[chosenCell[1]] !== undefined;
  const place = exists ? chosenCell : station.latest.place;
  const pair = { alice: result.alice_columns[place[0]], bob: result.bob_columns[place[1]] };
  return { result, place, history: await json(about(station.name, "page/history", pair)) };
}

async function refresh() {
  const update = ++updates, chosen = new URLSearchParams(location.hash.slice(1)).get("sender");
  try {
    const newest = (await json(about(chosen, "v1/estimates", { limit: 1 }))).items[0] ?? null;
    const all = await json("page/stations"), overview = chosen === null && all.length > 1;
    let station = overview ? null : all[0];
    if (chosen !== null) station = all.find(({ name }) => name === chosen) ?? { name: chosen };
    const key = JSON.stringify([station?.name, station?.latest, newest?.id, chosenCell]);
    const shown = key === shownKey ? null : await resultOf(station);
    const unanswered = station ? await json(about(station.name, "page/unanswered")) : [];
    // A later update, for another station perhaps, has overtaken this one.
    if (update !== updates) return;
    [stations, sender] = [all, chosen];
    $("login").hidden = true;
    $("overview").hidden = !overview;
    if (overview) showStations();
    showStation(station, unanswered);
    if (shown) {
      [latest, cell, entries, shownKey] = [shown.result, shown.place, shown.history, key];
      show();
    }
    const idle = all.some(one => one.silent !== null) ? "No result yet." : "Waiting for Alice's first message.";
    $("status").textContent = newest ? `Last result ${moment(newest.received)}` : idle;
  } catch (error) {
    if (update === updates) report(error);
  }
}

function report(error) {
  if (!(error instanceof Locked)) {
    $("status").textContent = `Cannot update (${error.message}). Trying again.`;
    return;
  }
  const tried = sessionStorage.getItem("token") !== null;
  $("status").textContent = tried ? "That is not the read token." : "These results need the read token.";
  sessionStorage.removeItem("token");
  $("login").hidden = false;
  $("overview").hidden = $("station").hidden = true;
  latest = shownKey = null;
  show();
}

$("login").onsubmit = event => {
  event.preventDefault();
  // A header cannot hold other characters, and no token has them.
  sessionStorage.setItem("token", $("token").value.trim().replace(/[^!-~]/g, "?"));
  $("token").value = "";
  refresh();
};

$("export").onclick = () => get(about(sender, "v1/estimates.csv")).then(reply => reply.blob()).then(blob => {
  make("a", "", { href: URL.createObjectURL(blob), download: "estimates.csv" }).click();
}).catch(report);

$("scale").style.background = `linear-gradient(to right, ${COLOURS.map(c => `rgb(${c})`)})`;
addEventListener("resize", show);
addEventListener("hashchange", () => { chosenCell = null; refresh().then(() => scrollTo(0, 0)); });
$("find").oninput = showStations;

(async function watch() {
  if ($("login").hidden) await refresh();
  setTimeout(watch, REFRESH_MS);
})();
