// A grid (see sheet.html) works without this script. It adds keyboard navigation, pasting from a
// spreadsheet, totals, warnings of likely typing errors, drafts of values not yet submitted, and a
// lock at the deadline. `all` and the node's clock are from portal.js.
"use strict";

const MAX_COLUMNS = 200;
// Values are outliers if they differ from their neighbours by the factor FAR, and last no longer
// than BRIEF_MINUTES.
const FAR = 5, BRIEF_MINUTES = 180;
// The hours that a day can have.
const DAY_HOURS = [23, 24, 25];

// Return the hidden fields by which the node tells that a form is stale, as pairs of name and value.
const versionOf = (form) => all("[name=revision], [name=shown]", form).map(({ name, value }) => [name, value]);

// Drafts are kept for this tab only, since bids are secret and the next user may share the browser.
const drafts = {
  key: (form) => `${document.body.dataset.user} ${form.getAttribute("action").replace(/&step=\d+/, "")}`,
  load: (form) => JSON.parse(sessionStorage.getItem(drafts.key(form))),
  save: (grid) => sessionStorage.setItem(drafts.key(grid.form), JSON.stringify({
    values: grid.values(), rows: grid.rows.length, address: grid.form.action,
    version: versionOf(grid.form),
  })),
  drop: (form) => sessionStorage.removeItem(drafts.key(form)),
};
// `submitted` is the key of the draft that the previous page posted. Drop it if it was accepted.
if (document.querySelector("[data-sent]")) sessionStorage.removeItem(sessionStorage.submitted);
sessionStorage.removeItem("submitted");
document.querySelector("form.user")?.addEventListener("submit", () => sessionStorage.clear());

// Return the input's number, or NaN if it is invalid or ambiguous, such as 7,500.
function numberIn(input) {
  const text = input.value.trim();
  return /^\d*([.,]\d{1,2})?$/.test(text) ? Number(text.replace(",", ".")) : NaN;
}

function formatNumber(value, decimals = 0) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: 2 };
  return Number.isNaN(value) ? "?" : value.toLocaleString("en", digits).replaceAll(",", "\u202f");
}

class Grid {
  constructor(table) {
    this.table = table;
    this.form = table.closest("form");
    this.body = table.tBodies[0];
    this.kinds = table.dataset.kinds.split(" ");
    this.minutes = [...this.body.rows].map((row) => Number(row.dataset.minutes));
    this.readRows();
  }

  readRows() {
    this.rows = [...this.body.rows].map((row) => all("input", row));
  }

  get columns() {
    return this.rows[0].length / this.kinds.length;
  }

  // Return the input's row, and its position among the inputs of that row.
  position(input) {
    const row = input.closest("tr").sectionRowIndex;
    return [row, this.rows[row].indexOf(input)];
  }

  values() {
    return Object.fromEntries(all("input, select", this.table).map((input) => [input.name, input.value]));
  }

  // Add a copy of the last column, with its CAI and partner, but with no values and an unused id.
  addColumn() {
    const n = this.columns, ids = all("[name^=id-]", this.table).map((input) => input.value);
    const taken = new Set([...ids, ...JSON.parse(this.table.dataset.reserved)]);
    let id = 1;
    while (taken.has(String(id))) id++;
    for (const row of this.table.rows) {
      const width = row.lastElementChild.colSpan > 1 ? 1 : this.kinds.length;
      const cells = [...row.cells].slice(-width).map((cell) => cell.cloneNode(true));
      for (const input of cells.flatMap((cell) => all("input", cell))) {
        const [kind, , step] = input.name.split("-");
        input.name = [kind, n, step].filter((part) => part !== undefined).join("-");
        input.ariaLabel = step === undefined ? input.ariaLabel.replace(/\d+$/, n + 1) :
          `${input.ariaLabel.split(" ")[0]} of ${this.table.dataset.noun} ${id}, ${row.cells[0].textContent}`;
        input.readOnly = false;
        setValue(input, kind === "id" ? id : step === undefined ? input.value : "");
      }
      // The right is the same, but nothing is confirmed for the new series.
      for (const confirmed of cells.flatMap((cell) => all(".confirmed", cell))) {
        confirmed.replaceWith(document.createElement("span"));
      }
      row.append(...cells);
    }
    this.readRows();
  }

  growTo(columns) {
    while ("grows" in this.table.dataset && this.columns < Math.min(columns, MAX_COLUMNS)) this.addColumn();
  }

  paste(input, text) {
    const [row, column] = this.position(input);
    const block = text.split(/\r?\n/).map((line) => line.split("\t"));
    const width = Math.max(...block.map((line) => line.length));
    const most = "grows" in this.table.dataset ? MAX_COLUMNS : this.columns;
    const room = [this.rows.length - row, most * this.kinds.length - column];
    // Cutting a block to size would hide a day of the wrong length, or a heading row.
    const fits = block.length <= room[0] && width <= room[1];
    const doubt = row === 0 ? this.doubtAbout(block.length) : "";
    const warning = document.getElementById("pasted");
    warning.hidden = fits && !doubt;
    warning.textContent = fits ? `Check the times: the block has ${block.length} rows. ${doubt}` :
      `Nothing was pasted: the block has ${block.length} rows and ${width} columns, and from this ` +
      `cell there is room for ${room[0]} and ${room[1]}. ${doubt}`;
    if (!warning.hidden) warning.scrollIntoView({ block: "center" });
    if (!fits) return;
    this.growTo(Math.ceil((column + width) / this.kinds.length));
    block.forEach((line, r) => line.forEach((value, c) => setValue(this.rows[row + r][column + c], value.trim())));
  }

  // Return why a block of so many rows, pasted at the top, seems meant for other time steps, or "".
  doubtAbout(count) {
    const step = this.minutes[0], rows = this.rows.length, hours = rows * step / 60;
    if (count === rows || count === 1 || step > 60) return "";
    const isWholeIn = (minutes) => count * minutes / 60 === hours ||
      (DAY_HOURS.includes(hours) && DAY_HOURS.includes(count * minutes / 60));
    if (step < 60 && isWholeIn(60)) {
      return `They look like hours, but the grid has ${rows} quarter-hours, and each row fills only one.`;
    }
    if (step === 60 && isWholeIn(15)) return `They look like quarter-hours, but the grid has ${rows} hours.`;
    // Each row's heading ends in its zone, which changes with the clocks. An intraday round can
    // have that change too.
    const zones = new Set([...this.body.rows].map((row) => row.cells[0].textContent.match(/CES?T/)?.[0]));
    const off = hours - count * step / 60;
    if (zones.size > 1 && Math.abs(off) === 1) {
      return `The grid has ${rows}, because the clocks change: from ${off > 0 ? "03:00" : "02:00"} on, ` +
        `the block's values are an hour ${off > 0 ? "early" : "late"}.`;
    }
    return isWholeIn(step) ? `The grid has ${rows}, for a day of ${hours} hours.` : "";
  }

  // Fill in a draft. Its version is restored too, so that the node refuses the form if another
  // revision has been accepted since.
  restore({ values, rows, version }) {
    this.growTo(Object.keys(values).filter((name) => name.startsWith("id-")).length);
    for (const input of all("input, select", this.table)) {
      const [kind, column, row] = input.name.split("-");
      // An hourly draft fills all four rows of each hour in a grid of quarter-hours.
      const name = row ? [kind, column, Math.floor(row * rows / this.rows.length)].join("-") : input.name;
      if (name in values) setValue(input, values[name]);
    }
    for (const [name, value] of version ?? []) this.form.elements[name].value = value;
  }

  showTotals() {
    const footers = all("td", this.table.tFoot), priced = this.kinds.length > 1, sum = [0, 0];
    for (let c = 0; c < footers.length; c += this.kinds.length) {
      const mwh = this.rows.map((row, r) => numberIn(row[c]) * this.minutes[r] / 60);
      const energy = mwh.reduce((a, b) => a + b);
      footers[c].textContent = `${formatNumber(energy)} MWh`;
      sum[0] += energy;
      if (!priced) continue;
      const cost = mwh.reduce((total, step, r) => total + (step && step * numberIn(this.rows[r][c + 1])), 0);
      footers[c + 1].textContent = `${formatNumber(Number.isNaN(energy) ? NaN : cost, 2)} EUR`;
      sum[1] += Number.isNaN(energy) ? NaN : cost;
    }
    const line = document.getElementById("totals");
    line.textContent = `In all ${formatNumber(sum[0])} MWh` +
      (priced ? `, for at most ${formatNumber(sum[1], 2)} EUR before VAT.` : ".");
    line.hidden = !("grows" in this.table.dataset);
    this.table.tFoot.hidden = false;
  }

  // Return the cells of a column that are far above, or far below, the values on either side.
  // Zeros are skipped.
  outliers(column) {
    // Split the column into runs of similar values. A run's `value` is its last one.
    const runs = [];
    this.rows.forEach((row, r) => {
      const value = numberIn(row[column]), last = runs.at(-1);
      if (!value) return;
      const run = last && Math.max(value / last.value, last.value / value) < FAR ? last : { cells: [], minutes: 0 };
      if (run !== last) runs.push(Object.assign(run, { first: value }));
      Object.assign(run, { value, minutes: run.minutes + this.minutes[r] }).cells.push(row[column]);
    });
    return runs.flatMap((run, n) => {
      const before = runs[n - 1], after = runs[n + 1];
      const brief = run.minutes <= BRIEF_MINUTES || run.cells.length === 1;
      // A run between a lower and a higher one is part of a ramp, and no outlier.
      const ramp = before && after && (before.value < run.first) !== (after.first < run.value);
      const shorter = [before, after].some((other) => other && other.minutes >= run.minutes);
      return brief && shorter && !ramp ? run.cells : [];
    });
  }

  showOutliers() {
    const far = new Set(this.rows[0].flatMap((_, column) => this.outliers(column)));
    for (const input of this.rows.flat()) input.classList.toggle("far", far.has(input));
    const [first] = far, warning = document.getElementById("far");
    if (warning) warning.hidden = !first;
    if (!(first && warning)) return;
    const more = far.size > 1 ? ` So ${far.size > 2 ? "are" : "is"} ${far.size - 1} more, marked in yellow.` : "";
    warning.textContent = `${first.ariaLabel}: ${first.value} is far from its neighbours.${more}`;
  }

  showPartners() {
    for (const input of all("[name^=partner-]", this.table)) {
      const known = all("option", input.list).find((option) => option.value === input.value.trim());
      input.nextElementSibling.textContent = known?.textContent ?? "";
    }
  }

  show() {
    this.showTotals();
    this.showOutliers();
    this.showPartners();
  }
}

function setValue(input, value) {
  if (input.readOnly) return;
  input.value = value;
  input.removeAttribute("aria-invalid");
  input.removeAttribute("title");
}

function handleKeysAndPaste(grid, changed) {
  grid.body.addEventListener("focusin", (event) => event.target.select());
  grid.body.addEventListener("keydown", (event) => {
    const input = event.target, [row, column] = grid.position(input);
    const atStart = input.selectionStart === 0, atEnd = input.selectionEnd === input.value.length;
    const move = {
      Enter: [event.shiftKey ? -1 : 1, 0], ArrowDown: [1, 0], ArrowUp: [-1, 0],
      ArrowLeft: atStart && [0, -1], ArrowRight: atEnd && [0, 1],
    }[event.key];
    if (move) {
      event.preventDefault();
      grid.rows[row + move[0]]?.[column + move[1]]?.focus();
    } else if (event.key === "d" && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      for (const below of grid.rows.slice(row)) setValue(below[column], input.value);
      changed();
    }
  });
  grid.body.addEventListener("paste", (event) => {
    const text = event.clipboardData.getData("text/plain").replace(/\r?\n$/, "");
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    grid.paste(event.target, text);
    changed();
  });
}

// Save a draft at each change, and return the function that does so. `offer` is the notice that
// offers to restore an earlier draft. A draft is restored only on request, so that the user does not
// mistake it for the accepted values.
function keepDraft(grid, offer) {
  // Copied values are unsent, like typed ones. Coming back to the page must not save them again,
  // since the draft may have been edited or submitted meanwhile.
  const copied = document.querySelector("form.copy + .notice:not(.warn)") &&
    performance.getEntriesByType("navigation")[0].type === "navigate";
  if (copied) drafts.save(grid);
  const kept = drafts.load(grid.form), shown = grid.values();
  let unsent = copied || "typed" in grid.table.dataset;
  const changed = () => {
    drafts.save(grid);
    unsent = offer.hidden = true;
    grid.show();
  };
  const restore = () => {
    // A draft in quarter-hours needs the grid in quarter-hours, which is at the draft's address.
    if (kept.rows > grid.rows.length) return location.assign(`${kept.address}#restore`);
    grid.restore(kept);
    changed();
  };
  const differs = ([name, value]) => value !== (shown[name] ?? "");
  offer.hidden = unsent || !(kept && Object.entries(kept.values).some(differs));
  offer.querySelector("i").hidden = String(kept?.version) === String(versionOf(grid.form));
  if (!offer.hidden && location.hash === "#restore" && kept.rows === grid.rows.length) restore();
  offer.addEventListener("click", ({ target }) => {
    if (target.value === "restore") {
      restore();
    } else if (target.value === "discard") {
      drafts.drop(grid.form);
      offer.hidden = true;
    }
  });
  grid.table.addEventListener("input", ({ target }) => {
    target.removeAttribute("aria-invalid");
    changed();
  });
  grid.form.addEventListener("submit", () => {
    drafts.save(grid);
    sessionStorage.submitted = drafts.key(grid.form);
  });
  // The draft survives links and forms within the portal, so warn only when leaving in another way.
  let navigatedAt = 0;
  document.addEventListener("submit", () => { navigatedAt = Date.now(); });
  document.addEventListener("click", ({ target }) => { if (target.closest("a, #kept")) navigatedAt = Date.now(); });
  addEventListener("beforeunload", (event) => unsent && Date.now() - navigatedAt > 1000 && event.preventDefault());
  return changed;
}

// Disable the form's submit buttons once the node's clock reaches the time in its `data-closes`.
function lockAtDeadline(form) {
  const closes = Date.parse(form.dataset.closes);
  const buttons = all("button", form).filter((button) => button.type === "submit");
  const check = () => {
    if (serverTime + (clockIsStill ? 0 : Date.now() - receivedAt) < closes) return;
    clearInterval(timer);
    for (const button of buttons) button.disabled = true;
    const notice = Object.assign(document.createElement("p"), { id: "closed", className: "notice warn" });
    notice.textContent = "The deadline has passed, so nothing can be submitted. Reload to see what stands.";
    notice.ariaLive = "assertive";
    form.prepend(notice);
  };
  const timer = buttons.length && setInterval(check, 250);
  if (timer) check();
}

all("form[data-closes]").filter((form) => form.dataset.closes).forEach(lockAtDeadline);
for (const table of all("table.sheet")) {
  const grid = new Grid(table), offer = document.getElementById("kept");
  grid.show();
  if (offer) handleKeysAndPaste(grid, keepDraft(grid, offer));
}
