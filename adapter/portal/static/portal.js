// Every page works without this. It adds the running clock, dropping, pasting and fresh figures.
"use strict";

const REFRESH_MS = 15000;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const two = (number) => String(number).padStart(2, "0");

// The server's clock, carried forward. The computer's own may be minutes out, so only the time
// that has passed on it is used.
const marketTime = new Intl.DateTimeFormat("en-GB", {
  timeZone: "Europe/Brussels", hourCycle: "h23", timeZoneName: "short",
  year: "numeric", month: "2-digit", day: "2-digit",
  hour: "2-digit", minute: "2-digit", second: "2-digit",
});
const still = "still" in document.body.dataset;
let stated = Date.parse(document.body.dataset.now);
let statedAt = Date.now();

function countdown(ms) {
  if (ms <= 0) return "passed";
  const seconds = Math.floor(ms / 1000), minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `in ${Math.floor(hours / 24)} d ${hours % 24} h`;
  return hours ? `in ${hours} h ${two(minutes % 60)} min` : `in ${minutes} min ${two(seconds % 60)} s`;
}

function tick() {
  const now = stated + (still ? 0 : Date.now() - statedAt);
  const t = Object.fromEntries(marketTime.formatToParts(now).map((p) => [p.type, p.value]));
  document.getElementById("clock").textContent =
    `${t.year}-${t.month}-${t.day} ${t.hour}:${t.minute}:${t.second} ${t.timeZoneName}`;
  for (const one of all("[data-until]")) {
    one.textContent = countdown(Date.parse(one.dataset.until) - now);
  }
}

async function followServer() {
  const reply = await fetch("/api/v1/clock");
  stated = Date.parse((await reply.json()).now);
  statedAt = Date.now();
  tick();
}

// For narrow screens, on which each row of a list becomes a block.
function labelCells() {
  for (const table of all("table.list")) {
    const headings = all("thead th", table);
    if (headings.length <= 2) continue;
    for (const cell of all("td", table)) cell.dataset.label = headings[cell.cellIndex]?.textContent ?? "";
    table.classList.add("labelled");
  }
}

// A form's values must not change under the user's hands, so the page then says that it is stale.
async function refresh() {
  const live = document.getElementById("live");
  if (!live) return;
  const reply = await fetch(live.dataset.source);
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").getElementById("live");
  if (!fresh) throw new Error("the page is not to be had");
  const forms = (part) => all("form input:not([name=once])", part).map((one) => one.value).join();
  if (live.querySelector("form:hover, form:focus-within")) {
    if (forms(live) !== forms(fresh)) throw new Error("the form in use has changed");
    if (live.querySelector("form:active")) return;
  }
  const controls = (part) => all("a, button, summary", part);
  const focused = controls(live).indexOf(document.activeElement), was = document.activeElement;
  const shown = all("details", live), coming = all("details", fresh);
  if (shown.length === coming.length) coming.forEach((one, n) => { one.open ||= shown[n].open; });
  live.replaceWith(fresh);
  const same = controls(fresh)[focused];
  if (same?.textContent === was.textContent) same.focus({preventScroll: true});
  labelCells();
}

async function keepUp() {
  if (document.hidden) return;
  const worked = await followServer().then(refresh).then(() => true, () => false);
  document.getElementById("stale").hidden = worked;
}

labelCells();
setInterval(tick, 250);
setInterval(keepUp, REFRESH_MS);
document.addEventListener("visibilitychange", keepUp);

// The server ignores a second submission too; this spares the wait for it.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.ariaBusy) event.preventDefault();
  form.ariaBusy = "true";
  setTimeout(() => { form.ariaBusy = null; }, 5000);
});

for (const form of all(".drop")) {
  const input = form.elements.file;
  input.addEventListener("change", () => input.files.length && form.requestSubmit());
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    form.classList.add("over");
  });
  document.addEventListener("dragleave", () => form.classList.remove("over"));
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    form.classList.remove("over");
    input.files = event.dataTransfer.files;
    form.requestSubmit();
  });
}

for (const body of all(".sheet tbody")) {
  const rows = [...body.rows].map((row) => all("input", row));
  const place = (input) => {
    const row = input.closest("tr").sectionRowIndex;
    return [row, rows[row].indexOf(input)];
  };
  const put = (input, value) => {
    input.value = value;
    input.removeAttribute("aria-invalid");
  };
  body.addEventListener("input", (event) => event.target.removeAttribute("aria-invalid"));
  body.addEventListener("focusin", (event) => event.target.select());
  body.addEventListener("keydown", (event) => {
    const input = event.target, [row, column] = place(input);
    const atStart = input.selectionStart === 0, atEnd = input.selectionEnd === input.value.length;
    const move = {
      Enter: [event.shiftKey ? -1 : 1, 0], ArrowDown: [1, 0], ArrowUp: [-1, 0],
      ArrowLeft: atStart && [0, -1], ArrowRight: atEnd && [0, 1],
    }[event.key];
    if (move) {
      event.preventDefault();
      rows[row + move[0]]?.[column + move[1]]?.focus();
    } else if (event.key === "d" && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      for (const below of rows.slice(row)) put(below[column], input.value);
    }
  });
  body.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text/plain").replace(/\r?\n$/, "");
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    const [row, column] = place(event.target);
    const block = text.split(/\r?\n/).map((line) => line.split("\t"));
    const width = Math.max(...block.map((line) => line.length));
    const room = [rows.length - row, rows[0].length - column];
    const warning = document.getElementById("pasted");
    // Cutting a block to size would hide a day of the wrong length, or a heading row.
    warning.hidden = block.length <= room[0] && width <= room[1];
    warning.textContent = `Nothing was pasted: the block has ${block.length} rows and ${width} ` +
      `columns, and from this cell there is room for ${room[0]} and ${room[1]}.`;
    if (!warning.hidden) return warning.scrollIntoView({ block: "center" });
    block.forEach((line, r) => line.forEach((value, c) => put(rows[row + r][column + c], value.trim())));
  });
}
