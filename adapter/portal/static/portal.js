// Every page works without this. It adds the running clock, dropping and fresh figures.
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

async function pageAt(address) {
  return new DOMParser().parseFromString(await (await fetch(address)).text(), "text/html");
}

// Also while the tab is hidden: that is what the count in its title is for.
async function refreshNotices() {
  if (!document.body.dataset.user) return;
  const fresh = await pageAt("/notices");
  if (fresh.body.dataset.user !== document.body.dataset.user) throw new Error("the login has ended");
  for (const id of ["waiting", "banners"]) {
    const old = document.getElementById(id), next = fresh.getElementById(id);
    if (old && next && old.innerHTML !== next.innerHTML) old.replaceWith(next);
  }
  const count = /^\(\d+\+?\) /;
  document.title = (fresh.title.match(count)?.[0] ?? "") + document.title.replace(count, "");
}

// A form's values must not change under the user's hands, so the page then says that it is stale.
async function refresh() {
  const live = document.getElementById("live");
  if (!live || document.hidden) return;
  const fresh = (await pageAt(live.dataset.source)).getElementById("live");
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
  const scrolled = all(".scroll", live).map((one) => [one.scrollLeft, one.scrollTop]);
  live.replaceWith(fresh);
  all(".scroll", fresh).forEach((one, n) => scrolled[n] && one.scrollTo(...scrolled[n]));
  const same = controls(fresh)[focused];
  if (same?.textContent === was.textContent) same.focus({preventScroll: true});
  labelCells();
}

async function keepUp() {
  if (document.hidden && !document.body.dataset.user) return;
  const worked = await followServer().then(refreshNotices).then(refresh).then(() => true, () => false);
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

// Told before the upload, so that nothing that was typed is lost.
for (const input of all("[data-max-bytes]")) {
  input.addEventListener("change", () => {
    const size = [...input.files].reduce((sum, file) => sum + file.size, 0);
    const limit = Number(input.dataset.maxBytes), bytes = (n) => n.toLocaleString("en");
    input.setCustomValidity(
      size > limit ? `The files have ${bytes(size)} bytes, and ${bytes(limit)} is the limit.` : "");
    input.reportValidity();
  });
}

// An action's form tells the present values of whatever is chosen in it.
for (const form of all("form[data-present]")) {
  let asked = 0;
  form.addEventListener("change", async () => {
    const chosen = [...new FormData(form)].filter(([name, value]) =>
      ["border", "day", "rights", "auction", "deadline", "curtailment"].includes(name) && value);
    const turn = ++asked;
    const fresh = await pageAt(`${form.action}?${new URLSearchParams(chosen)}`).catch(() => null);
    const hints = fresh && turn === asked ? all("form[data-present] label small", fresh) : [];
    const shown = all("label small", form);
    if (hints.length === shown.length) hints.forEach((hint, n) => shown[n].replaceWith(hint));
  });
}
