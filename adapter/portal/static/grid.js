// A grid works without this. It adds moving, pasting, totals, doubts and keeping what was typed.
"use strict";

const MAX_COLUMNS = 200;
// A value is far from its neighbours at so many times theirs, for no longer than so many minutes.
const FAR = 5, BRIEF_MINUTES = 180;

// Kept for this tab only, since bids are secret and the next user may share the browser.
const drafts = {
  key: (form) => `${document.body.dataset.user} ${form.getAttribute("action").replace(/&step=\d+/, "")}`,
  load: (form) => JSON.parse(sessionStorage.getItem(drafts.key(form))),
  save: (grid) => sessionStorage.setItem(drafts.key(grid.form), JSON.stringify({
    values: grid.values(), rows: grid.rows.length, address: grid.form.action,
    revision: grid.form.elements.revision?.value,
  })),
  drop: (form) => sessionStorage.removeItem(drafts.key(form)),
};
if (document.querySelector("[data-sent]")) sessionStorage.removeItem(sessionStorage.submitted);
sessionStorage.removeItem("submitted");
document.querySelector("form.user")?.addEventListener("submit", () => sessionStorage.clear());

// NaN where only the node can tell, as for 7,500.
function numberIn(input) {
  const text = input.value.trim();
  return /^\d*([.,]\d{1,2})?$/.test(text) ? Number(text.replace(",", ".")) : NaN;
}

function spelled(value, decimals = 0) {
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

  place(input) {
    const row = input.closest("tr").sectionRowIndex;
    return [row, this.rows[row].indexOf(input)];
  }

  values() {
    return Object.fromEntries(all("input, select", this.table).map((one) => [one.name, one.value]));
  }

  // Like the last one, with its CAI and partner, but empty and under a free id.
  addColumn() {
    const n = this.columns, ids = all("[name^=id-]", this.table).map((one) => one.value);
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
        put(input, kind === "id" ? id : step === undefined ? input.value : "");
      }
      row.append(...cells);
    }
    this.readRows();
  }

  growTo(columns) {
    while ("grows" in this.table.dataset && this.columns < Math.min(columns, MAX_COLUMNS)) this.addColumn();
  }

  paste(input, text) {
    const [row, column] = this.place(input);
    const block = text.split(/\r?\n/).map((line) => line.split("\t"));
    const width = Math.max(...block.map((line) => line.length));
    const most = "grows" in this.table.dataset ? MAX_COLUMNS : this.columns;
    const room = [this.rows.length - row, most * this.kinds.length - column];
    const warning = document.getElementById("pasted");
    // Cutting a block to size would hide a day of the wrong length, or a heading row.
    warning.hidden = block.length <= room[0] && width <= room[1];
    warning.textContent = `Nothing was pasted: the block has ${block.length} rows and ${width} ` +
      `columns, and from this cell there is room for ${room[0]} and ${room[1]}.`;
    if (!warning.hidden) return warning.scrollIntoView({ block: "center" });
    this.growTo(Math.ceil((column + width) / this.kinds.length));
    block.forEach((line, r) => line.forEach((value, c) => put(this.rows[row + r][column + c], value.trim())));
  }

  // Under the revision that it was typed on, so that the node tells if another has come since.
  restore({ values, rows, revision }) {
    this.growTo(Object.keys(values).filter((name) => name.startsWith("id-")).length);
    for (const one of all("input, select", this.table)) {
      const [kind, column, row] = one.name.split("-");
      const name = row ? [kind, column, Math.floor(row * rows / this.rows.length)].join("-") : one.name;
      if (name in values) put(one, values[name]);
    }
    if (revision) this.form.elements.revision.value = revision;
  }

  showTotals() {
    const feet = all("td", this.table.tFoot), priced = this.kinds.length > 1, sum = [0, 0];
    for (let c = 0; c < feet.length; c += this.kinds.length) {
      const mwh = this.rows.map((row, r) => numberIn(row[c]) * this.minutes[r] / 60);
      const energy = mwh.reduce((a, b) => a + b);
      feet[c].textContent = `${spelled(energy)} MWh`;
      sum[0] += energy;
      if (!priced) continue;
      const cost = mwh.reduce((total, one, r) => total + (one && one * numberIn(this.rows[r][c + 1])), 0);
      feet[c + 1].textContent = `${spelled(Number.isNaN(energy) ? NaN : cost, 2)} EUR`;
      sum[1] += Number.isNaN(energy) ? NaN : cost;
    }
    const line = document.getElementById("totals");
    line.textContent = `In all ${spelled(sum[0])} MWh` +
      (priced ? `, for at most ${spelled(sum[1], 2)} EUR before VAT.` : ".");
    line.hidden = !("grows" in this.table.dataset);
    this.table.tFoot.hidden = false;
  }

  // The cells of a column that are far above, or far below, the values on either side. 0 is no value.
  farCells(column) {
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
      const ramp = before && after && (before.value < run.first) !== (after.first < run.value);
      const least = [before, after].some((one) => one && one.minutes >= run.minutes);
      return brief && least && !ramp ? run.cells : [];
    });
  }

  showDoubts() {
    const far = new Set(this.rows[0].flatMap((_, column) => this.farCells(column)));
    for (const input of this.rows.flat()) input.classList.toggle("far", far.has(input));
    const [first] = far, warning = document.getElementById("far");
    if (warning) warning.hidden = !first;
    if (!(first && warning)) return;
    const more = far.size > 1 ? ` So ${far.size > 2 ? "are" : "is"} ${far.size - 1} more, marked in yellow.` : "";
    warning.textContent = `${first.ariaLabel}: ${first.value} is far from its neighbours.${more}`;
  }

  showPartners() {
    for (const input of all("[name^=partner-]", this.table)) {
      const known = all("option", input.list).find((one) => one.value === input.value.trim());
      input.nextElementSibling.textContent = known?.textContent ?? "";
    }
  }

  show() {
    this.showTotals();
    this.showDoubts();
    this.showPartners();
  }
}

function put(input, value) {
  input.value = value;
  input.removeAttribute("aria-invalid");
  input.removeAttribute("title");
}

function letKeysMove(grid, changed) {
  grid.body.addEventListener("focusin", (event) => event.target.select());
  grid.body.addEventListener("keydown", (event) => {
    const input = event.target, [row, column] = grid.place(input);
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
      for (const below of grid.rows.slice(row)) put(below[column], input.value);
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

// What stands is shown first, and what was typed only on request: else one would pass for the other.
function keepWhatIsTyped(grid, offer) {
  const kept = drafts.load(grid.form), shown = grid.values();
  let unsent = "typed" in grid.table.dataset;
  const changed = () => {
    drafts.save(grid);
    unsent = offer.hidden = true;
    grid.show();
  };
  const restore = () => {
    if (kept.rows > grid.rows.length) return location.assign(`${kept.address}#restore`);
    grid.restore(kept);
    changed();
  };
  const differs = ([name, value]) => value !== (shown[name] ?? "");
  offer.hidden = unsent || !(kept && Object.entries(kept.values).some(differs));
  offer.querySelector("i").hidden = kept?.revision === grid.form.elements.revision?.value;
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
  // Within the portal the draft stays with the tab. Only closing that would lose it.
  let within = 0;
  document.addEventListener("submit", () => { within = Date.now(); });
  document.addEventListener("click", ({ target }) => { if (target.closest("a, #kept")) within = Date.now(); });
  addEventListener("beforeunload", (event) => unsent && Date.now() - within > 1000 && event.preventDefault());
  return changed;
}

for (const table of all("table.sheet")) {
  const grid = new Grid(table), offer = document.getElementById("kept");
  grid.show();
  if (offer) letKeysMove(grid, keepWhatIsTyped(grid, offer));
}
