// Text reaches the page through textContent only, so it can never become markup.
function add(parent, tag, className = "", text = "") {
  const element = parent.appendChild(document.createElement(tag))
  element.className = className
  element.textContent = text
  return element
}

function save(name, base64) {
  const binary = atob(base64)
  const bytes = new Uint8Array(binary.length)
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i)
  const link = document.createElement("a")
  link.href = URL.createObjectURL(new Blob([bytes]))
  link.download = name
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60000)
}

const LONGEST_UNBROKEN_CELL = 20
const FEWEST_SORTED_ROWS = 6
const MOST_NARROW_COLUMNS = 6
const MOST_TURNED_ROWS = 30

// Rows move with their handlers, so a click still names the server's row. Blanks go last.
function sortBy(head, body, numeric) {
  const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1
  for (const cell of head.parentElement.cells) cell.setAttribute("aria-sort", "none")
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending")
  const text = (row) => row.cells[head.cellIndex].textContent
  const number = (row) =>
    Number(text(row).replaceAll(",", "").replace("−", "-").match(/-?[\d.]+(e[-+]?\d+)?/)?.[0])
  const order = numeric
    ? (a, b) => Number.isNaN(number(a)) - Number.isNaN(number(b)) || sign * (number(a) - number(b))
    : (a, b) => sign * text(a).localeCompare(text(b), undefined, {numeric: true})
  body.append(...[...body.rows].sort(order))
}

// The tip lies outside the table, which would clip it as it scrolls.
function explain(cell, meaning, tip) {
  cell.tabIndex = 0
  cell.setAttribute("aria-description", meaning)
  cell.onmouseenter = cell.onfocus = () => {
    const [head, card] = [cell, cell.closest("section")].map((each) => each.getBoundingClientRect())
    tip.textContent = meaning
    const left = Math.min(head.left - card.left, card.width - tip.offsetWidth)
    Object.assign(tip.style, {left: `${Math.max(left, 0)}px`, top: `${head.bottom - card.top}px`})
  }
  cell.onmouseleave = cell.onblur = () => (tip.textContent = "")
}

function drawTable(holder, model) {
  holder.replaceChildren()
  holder.nextSibling.textContent = ""
  const {columns, numeric, meanings, rows, marked, clickable} = model.table
  if (!columns) return
  const table = add(holder, "table", clickable ? "clickable" : "")
  const canTurn = columns.length > MOST_NARROW_COLUMNS && rows.length <= MOST_TURNED_ROWS
  holder.classList.toggle("can-turn", canTurn)
  table.style.setProperty("--columns", columns.length)
  const head = add(add(table, "thead"), "tr")
  const body = add(table, "tbody")
  columns.forEach((name, column) => {
    const cell = add(head, "th", numeric[column] ? "number" : "", name)
    if (meanings[column]) explain(cell, meanings[column], holder.nextSibling)
    if (rows.length < FEWEST_SORTED_ROWS) return
    cell.tabIndex = 0
    cell.setAttribute("aria-sort", "none")
    cell.onclick = () => sortBy(cell, body, numeric[column])
    cell.addEventListener("keydown", ({key}) => key === "Enter" && cell.click())
  })
  rows.forEach((cells, row) => {
    const line = add(body, "tr")
    const choose = (column) => model.send_msg({kind: "row", row, column, cells})
    cells.forEach((text, column) => {
      const cell = add(line, "td", numeric[column] ? "number" : "", text)
      cell.classList.toggle("short", text.length <= LONGEST_UNBROKEN_CELL)
      cell.classList.toggle("long", text.length > 3 * LONGEST_UNBROKEN_CELL)
      cell.classList.toggle("link", clickable && !columns[column].trim()) // such as "Remove"
      cell.classList.toggle("marked", marked.includes(`${row},${column}`))
      if (clickable) cell.addEventListener("click", ({detail}) => detail < 2 && choose(column))
    })
    if (clickable) {
      line.tabIndex = 0
      line.addEventListener("keydown", ({key}) => key === "Enter" && choose(0))
    }
  })
}

const NOTES_IN_VIEW = 2
const FADE_AFTER_MS = 500

function drawNotes(holder, notes) {
  holder.replaceChildren()
  const shown = notes.length > NOTES_IN_VIEW ? 1 : NOTES_IN_VIEW
  for (const note of notes.slice(0, shown)) add(holder, "p", "note", note)
  if (notes.length > shown) {
    const more = add(holder, "details")
    add(more, "summary", "", `${notes.length - shown} more warnings`)
    for (const note of notes.slice(shown)) add(more, "p", "note", note)
  }
}

export function render({model, view}) {
  leaveLayoutToCss(view) // from app/runtime/compat.py
  const card = document.createElement("section")
  const header = add(card, "header")
  const title = add(header, "h2")
  const switches = add(header, "div", "switches")
  const downloads = add(header, "nav")
  const status = add(card, "div", "status")
  const label = add(status, "span")
  const bar = add(status, "progress")
  const stop = add(status, "button", "", "Stop")
  const controls = add(card, "div", "controls")
  const message = add(card, "p", "message")
  const actions = add(card, "div", "actions")
  const content = add(card, "div", "content")
  const table = add(content, "div", "table")
  add(content, "p", "tip").setAttribute("role", "tooltip")
  const panes = drawPlots(add(content, "div", "plots"), model) // from plots.js
  const notes = add(content, "div")
  const caption = add(content, "p", "caption")
  message.setAttribute("role", "status")
  stop.onclick = () => model.send_msg({kind: "stop"})

  const drawActions = () => {
    actions.replaceChildren()
    for (const label of model.buttons) {
      // The second half of a double click was not meant for whatever the first half brought up.
      add(actions, "button", "action", label).onclick = (event) =>
        event.detail < 2 && model.send_msg({kind: "action", label})
    }
  }
  const drawDownloads = () => {
    downloads.replaceChildren()
    for (const format of model.formats) {
      const button = add(downloads, "button", "", format)
      button.title = `Download as ${format}`
      button.onclick = () => {
        button.disabled = true
        model.send_msg({kind: "download", format, zooms: panes.map(({zoom}) => zoom)})
      }
    }
  }
  const drawProgress = () => {
    const {label: text, share} = model.progress
    status.hidden = text === undefined
    label.textContent = text ?? ""
    if (share == null) bar.removeAttribute("value")
    else bar.value = share
  }
  // By a timer, since even a delayed animation has the browser repaint the card while the fit runs.
  let fade
  const drawStale = () => {
    card.className = model.stale ? "stale" : ""
    clearTimeout(fade)
    if (model.stale) fade = setTimeout(() => card.classList.add("fading"), FADE_AFTER_MS)
  }
  const drawings = {
    title: () => (title.textContent = model.title),
    caption: () => (caption.textContent = model.caption),
    message: () => (message.textContent = model.message),
    buttons: drawActions,
    stale: drawStale,
    notes: () => drawNotes(notes, model.notes),
    table: () => drawTable(table, model),
    formats: drawDownloads,
    progress: drawProgress,
  }
  for (const [name, draw] of Object.entries(drawings)) {
    draw()
    model.on(name, draw)
  }
  controls.append(...model.get_child("controls"))
  switches.append(...model.get_child("switches"))
  model.on("msg:custom", (reply) => {
    if (reply.error) message.textContent = reply.error
    else save(reply.name, reply.content)
    drawDownloads()
  })
  // Plots take their colours from the card when they paint, so a new theme needs a repaint.
  card.ontransitionend = (event) => {
    if (event.target === card) for (const pane of panes) pane.repaint()
  }
  return card
}
