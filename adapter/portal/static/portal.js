// Every page works without this script. It adds the running clock and countdowns, drag and drop
// for files, and a periodic refresh of the banners and of each element that has a `data-source`.
"use strict";

const REFRESH_MS = 15000;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const twoDigits = (number) => String(number).padStart(2, "0");

const marketTime = new Intl.DateTimeFormat("en-GB", {
  timeZone: "Europe/Brussels", hourCycle: "h23", timeZoneName: "short",
  year: "numeric", month: "2-digit", day: "2-digit",
  hour: "2-digit", minute: "2-digit", second: "2-digit",
});
// A sandbox's clock stands still.
const clockIsStill = "still" in document.body.dataset;
// The server's time, and the browser's time when it was received. The browser's clock may be
// minutes out, so it is used only to measure the time that has passed since.
let serverTime = Date.parse(document.body.dataset.now);
let receivedAt = Date.now();

// The server renders the first value, so this must use the same words as its filter `countdown`.
function countdown(ms) {
  if (ms <= 0) return "passed";
  const seconds = Math.floor(ms / 1000), minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `in ${Math.floor(hours / 24)} d ${hours % 24} h`;
  return hours ? `in ${hours} h ${twoDigits(minutes % 60)} min` : `in ${minutes} min ${twoDigits(seconds % 60)} s`;
}

function tick() {
  const now = serverTime + (clockIsStill ? 0 : Date.now() - receivedAt);
  const t = Object.fromEntries(marketTime.formatToParts(now).map((p) => [p.type, p.value]));
  document.getElementById("clock").textContent =
    `${t.year}-${t.month}-${t.day} ${t.hour}:${t.minute}:${t.second} ${t.timeZoneName}`;
  for (const element of all("[data-until]")) {
    element.textContent = countdown(Date.parse(element.dataset.until) - now);
  }
  for (const input of all("[data-locks-at]")) input.readOnly = Date.parse(input.dataset.locksAt) <= now;
}

async function syncClock() {
  const reply = await fetch("/api/v1/clock");
  serverTime = Date.parse((await reply.json()).now);
  receivedAt = Date.now();
  tick();
}

// Give each cell its column's heading, for narrow screens, on which a row becomes a block.
function labelCells() {
  for (const table of all("table.list")) {
    const headings = all("thead th", table);
    if (headings.length <= 2) continue;
    for (const cell of all("td", table)) cell.dataset.label = headings[cell.cellIndex]?.textContent ?? "";
    table.classList.add("labelled");
  }
}

async function fetchPage(address) {
  return new DOMParser().parseFromString(await (await fetch(address)).text(), "text/html");
}

// Update the count and the banners. This runs in a hidden tab too, whose title shows the count.
async function refreshNotices() {
  if (!document.body.dataset.user) return;
  const fresh = await fetchPage("/notices");
  if (fresh.body.dataset.user !== document.body.dataset.user) throw new Error("the login has ended");
  for (const id of ["waiting", "banners"]) {
    const old = document.getElementById(id), next = fresh.getElementById(id);
    if (old && next && old.innerHTML !== next.innerHTML) old.replaceWith(next);
  }
  const count = /^\(\d+\+?\) /;
  document.title = (fresh.title.match(count)?.[0] ?? "") + document.title.replace(count, "");
}

// Refresh the live parts of the page, which all have the same source. If one cannot be brought up to
// date, this throws, and the page is marked as stale.
async function refresh() {
  const [first] = all("[data-source]");
  if (!first || document.hidden) return;
  const page = await fetchPage(first.dataset.source);
  const current = all("[data-source]").map((live) => replacePart(live, page.getElementById(live.id)));
  labelCells();
  if (current.includes(false)) throw new Error("a part is not to be had, or its form is in use");
}

// Replace one live part, and keep its focus, scrolling and open details. A form's values must not
// change while it is in use. Return whether the part is up to date.
function replacePart(live, fresh) {
  if (!fresh) return false;
  const values = (part, inputs) => all(inputs, part).map((input) => input.value).join();
  const same = (inputs) => values(live, inputs) === values(fresh, inputs);
  if ("editable" in live.dataset) {
    // What the user has typed stays. The hidden fields hold the values that it was typed over.
    const inUse = "[data-typed], input:focus, select:focus, form:active";
    if (live.querySelector(inUse)) return same("input[type=hidden]:not([name=once])");
  } else if (live.querySelector("form:hover, form:focus-within")) {
    if (!same("form input:not([name=once])")) return false;
    if (live.querySelector("form:active")) return true;
  }
  const controls = (part) => all("a, button, summary, [tabindex]", part);
  const focused = controls(live).indexOf(document.activeElement), was = document.activeElement;
  const shown = all("details", live), coming = all("details", fresh);
  if (shown.length === coming.length) coming.forEach((details, n) => { details.open ||= shown[n].open; });
  const scrolled = all(".scroll", live).map((box) => [box.scrollLeft, box.scrollTop]);
  live.replaceWith(fresh);
  all(".scroll", fresh).forEach((box, n) => scrolled[n] && box.scrollTo(...scrolled[n]));
  const twin = controls(fresh)[focused];
  if (twin && (twin.textContent === was.textContent || twin.matches(".scroll"))) twin.focus({preventScroll: true});
  return true;
}

// Refresh everything, and show the warning "stale" if any step fails.
async function poll() {
  if (document.hidden && !document.body.dataset.user) return;
  const worked = await syncClock().then(refreshNotices).then(refresh).then(() => true, () => false);
  document.getElementById("stale").hidden = worked;
}

// No page is cached, so the browser could return to the answer to a posted form only by posting it
// again. Replacing the entry in its history makes Back and reload fetch the address instead.
history.replaceState(history.state, "", location.href);

labelCells();
setInterval(tick, 250);
setInterval(poll, REFRESH_MS);
document.addEventListener("visibilitychange", poll);

document.addEventListener("input", ({ target }) => target.form?.toggleAttribute("data-typed", true));

// Ignore a double click. The server would ignore the repeat too, but the user would wait for it.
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

// Report oversize files before the upload, so that the text in the form is not lost.
for (const input of all("[data-max-bytes]")) {
  input.addEventListener("change", () => {
    const size = [...input.files].reduce((sum, file) => sum + file.size, 0);
    const limit = Number(input.dataset.maxBytes), bytes = (n) => n.toLocaleString("en");
    input.setCustomValidity(
      size > limit ? `The files have ${bytes(size)} bytes, and ${bytes(limit)} is the limit.` : "");
    input.reportValidity();
  });
}

// When the user chooses what an action is about, fetch the hints that show its current values.
for (const form of all("form[data-present]")) {
  // Only the answer to the latest request is used.
  let latest = 0;
  form.addEventListener("change", async () => {
    const chosen = [...new FormData(form)].filter(([name, value]) =>
      ["border", "day", "rights", "window", "auction", "deadline", "curtailment"].includes(name) && value);
    const request = ++latest;
    const fresh = await fetchPage(`${form.action}?${new URLSearchParams(chosen)}`).catch(() => null);
    const hints = fresh && request === latest ? all("form[data-present] label small", fresh) : [];
    const shown = all("label small", form);
    if (hints.length === shown.length) hints.forEach((hint, n) => shown[n].replaceWith(hint));
  });
}
