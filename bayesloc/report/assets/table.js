"use strict";
// A table that sorts, filters and shows one page at a time, so that its length hardly matters.
// Text enters the page only through textContent, never as markup.

function element(tag, text, className) {
  const node = document.createElement(tag);
  if (text !== undefined) node.textContent = text;
  if (className) node.className = className;
  return node;
}

const range = (first, stop) => Array.from({ length: stop - first }, (_, i) => first + i);
const fixed = (decimals) => (value) => Number(value.toFixed(decimals)).toFixed(decimals);
const significant = (value) =>
  Math.abs(value) >= 100 ? value.toFixed(0) : value === 0 ? "0" : value.toPrecision(3);
const percent = (share) => `${(100 * share).toFixed(0)}%`;
const byText = new Intl.Collator("en", { numeric: true }).compare;

class Table {
  // `data` maps names to columns. Each of `columns` has a `key` and a `title`, and if it holds
  // numbers a `format`; those that `data` lacks are skipped.
  constructor(host, data, columns, { rows, pageSize = 15, flagged, choose } = {}) {
    Object.assign(this, { data, pageSize, flagged, choose, page: 0, chosen: null });
    this.columns = columns.filter((column) => column.key in data);
    this.order = rows ?? range(0, data[this.columns[0].key].length);

    this.search = element("input");
    Object.assign(this.search, { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
    this.search.oninput = () => this.filter(this.search.value);
    this.position = element("span", "", "quiet");
    [this.back, this.next] = [element("button", "Previous"), element("button", "Next")];
    this.back.onclick = () => this.show(this.page - 1);
    this.next.onclick = () => this.show(this.page + 1);
    const toolbar = element("div", undefined, "toolbar");
    toolbar.append(this.search, this.position, this.back, this.next);
    toolbar.hidden = this.order.length <= pageSize;

    const table = element("table");
    this.head = table.createTHead().insertRow();
    for (const column of this.columns) {
      const cell = element("th", column.title, column.format && "number");
      Object.assign(cell, { title: column.hint ?? "Click to sort", tabIndex: 0 });
      cell.onclick = () => this.sort(column, cell);
      cell.onkeydown = (event) => event.key === "Enter" && cell.click();
      this.head.append(cell);
    }
    this.body = table.createTBody();
    const scroller = element("div", undefined, "scroller");
    scroller.append(table);
    host.replaceChildren(toolbar, scroller);
    this.filter("");
  }

  sort(column, cell) {
    const sign = cell.ariaSort === "ascending" ? -1 : 1;
    for (const other of this.head.cells) other.ariaSort = null;
    cell.ariaSort = sign > 0 ? "ascending" : "descending";
    const values = this.data[column.key];
    const missing = (row) => values[row] === null || values[row] === "";
    const compare = column.format ? (a, b) => a - b : byText;
    this.order.sort((a, b) =>
      missing(a) || missing(b) ? missing(a) - missing(b) : sign * compare(values[a], values[b]),
    );
    this.filter(this.search.value);
  }

  filter(text) {
    if (this.search.parentNode.hidden) text = "";
    this.search.value = text;
    const wanted = text.toLowerCase();
    const texts = this.columns.filter((column) => !column.format).map(({ key }) => this.data[key]);
    this.rows = this.order.filter((row) =>
      texts.some((values) => (values[row] ?? "").toLowerCase().includes(wanted)),
    );
    this.show(0);
  }

  mark(row) {
    this.chosen = row;
    const rank = this.rows.indexOf(row);
    this.show(rank < 0 ? this.page : Math.floor(rank / this.pageSize));
  }

  show(page) {
    this.page = page;
    const first = page * this.pageSize;
    const stop = Math.min(first + this.pageSize, this.rows.length);
    this.position.textContent = `${Math.min(first + 1, stop)}–${stop} of ${this.rows.length}`;
    this.back.disabled = page === 0;
    this.next.disabled = stop === this.rows.length;
    this.body.replaceChildren(...this.rows.slice(first, stop).map((row) => this.line(row)));
  }

  line(row) {
    const line = element("tr");
    for (const { key, format, long } of this.columns) {
      const value = this.data[key][row];
      const text = value === null ? "" : format ? format(value) : value;
      line.append(element("td", text, format ? "number" : long && "long"));
    }
    line.classList.toggle("flagged", Boolean(this.flagged?.(row)));
    line.classList.toggle("chosen", row === this.chosen);
    if (this.choose) {
      line.classList.add("choosable");
      line.onclick = () => this.choose(row);
    }
    return line;
  }
}
