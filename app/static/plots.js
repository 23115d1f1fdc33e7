// Draws the Bokeh documents of app/components/rendering.py, each in a pane of its own.
const TALLEST_MAP = 520
const MAP_MARGINS = 120 // ticks and colour bar
const STACKED_BELOW = 480 // a card's width
const MOST_STACKED = 3 // and its columns

const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds))
// A hidden tab gets no frames.
const nextFrame = () => Promise.race([new Promise(requestAnimationFrame), pause(200)])

// One plot at a time for the whole page, so that each is painted before the next is built.
function inTurn(work) {
  globalThis.zdsubTurn = (globalThis.zdsubTurn ?? Promise.resolve())
    .then(() => globalThis.zdsubPress) // see window.js
    .then(work)
    .then((built) => built && nextFrame().then(() => pause(0)))
    .catch(reportError)
}

// Those below the window let the others go first.
async function inViewFirst(element, work) {
  if (element.getBoundingClientRect().top > innerHeight) {
    await globalThis.zdsubTurn
    await pause(150)
  }
  inTurn(work)
}

const rangesOf = (plot) => [plot.x_range, plot.y_range]
const isZoomed = ({start, end, reset_start, reset_end}) =>
  reset_start != null && (start !== reset_start || end !== reset_end)

function copyView(from, to) {
  for (const [axis, {start, end}] of rangesOf(from).entries()) rangesOf(to)[axis].setv({start, end})
}

function linkZoom(plot, name) {
  const tag = `${name} ${rangesOf(plot).map((range) => [range.reset_start, range.reset_end])}`
  const others = () =>
    Bokeh.index.roots.map((view) => view.model).filter((m) => m !== plot && m.tags.includes(tag))
  plot.tags = [...plot.tags, tag]
  const [first] = others()
  if (first) copyView(first, plot)
  for (const [axis, range] of rangesOf(plot).entries()) {
    range.change.connect(() => {
      for (const other of others()) rangesOf(other)[axis].setv({start: range.start, end: range.end})
    })
  }
}

// Without a tool for dragging, Bokeh leaves one finger to the browser, and two still zoom.
function letFingerScroll(plot) {
  if (matchMedia("(pointer: coarse)").matches) plot.toolbar.active_drag = null
}

function keepShape(plot, ratio, width) {
  const fit = (inner) => (plot.frame_height = Math.max(40, Math.round(inner / ratio)))
  // A right guess saves a second layout.
  fit(width - (plot.min_border_left ?? plot.min_border) - (plot.min_border_right ?? plot.min_border))
  plot.on_change(plot.properties.inner_width, () => fit(plot.inner_width))
}

// Unlike the rest of a plot, a colour bar does not take its colours from the card's style sheet.
function inkColourBars(plot, element) {
  const {color} = getComputedStyle(element)
  for (const bar of plot.right.filter(({type}) => type === "ColorBar"))
    bar.setv({major_label_text_color: color, title_text_color: color})
}

// See zdsub/figures/towns.py.
function thinTowns(plot) {
  const towns = plot.renderers.find(({name}) => name === "towns")
  if (!towns) return
  const [{filter}, scales] = [towns.view, towns.data_source.data.town_scale]
  const thin = () => {
    const scale = (plot.y_range.end - plot.y_range.start) / plot.frame_height
    const shown = [...scales.keys()].filter((row) => scales[row] > scale)
    if (shown.length !== filter.indices.length) filter.indices = shown
  }
  plot.on_change([plot.properties.frame_height, plot.y_range.properties.end], thin)
  thin()
}

function messageOf(event) {
  const edges = ({x0, y0, x1, y1}) => ({x0, y0, x1, y1})
  if (event.event_name === "tap") return {kind: "tap", x: event.x, y: event.y}
  if (event.event_name === "rangesupdate") return {kind: "zoom", ...edges(event)}
  return event.final && event.geometry.type === "rect" ? {kind: "box", ...edges(event.geometry)} : {}
}

class Pane {
  constructor(holder) {
    this.element = holder.appendChild(document.createElement("div"))
  }

  place({ratio, height}, {columns, min_width}) {
    let share = `${100 / columns}%`
    // The second term is huge in a narrow card, and else negative.
    if (columns <= MOST_STACKED) share = `clamp(${share}, (${STACKED_BELOW}px - 100%) * 999, 100%)`
    Object.assign(this.element.style, {
      flex: `0 1 ${share}`,
      minWidth: `${min_width}px`,
      maxWidth: ratio ? `${Math.round(TALLEST_MAP * ratio) + MAP_MARGINS}px` : "",
      minHeight: ratio ? "" : `${height}px`,
    })
  }

  // Only those that differ, since setting a range would undo the visitor's zoom.
  fill(values) {
    const events = Object.entries(values)
      .filter(([key, value]) => this.values[key] !== value)
      .map(([key, value]) => {
        const [id, attr] = key.split(" ")
        return {kind: "ModelChanged", model: {id}, attr, new: JSON.parse(value)}
      })
    this.values = values
    if (events.length) this.plot.document.apply_json_patch({events})
  }

  async build({id, document: json, ratio}, values, {frame, link}) {
    const earlier = frame !== null && frame === this.frame ? this.plot : undefined
    const drawn = documentFrom(JSON.parse(json)) // from app/runtime/compat.py
    if (drawn.config) drawn.config.notifications = null // their box would cover the plot
    const [plot] = drawn.roots()
    Object.assign(this, {id, frame, plot, values: {}})
    this.fill(values)
    if (earlier && rangesOf(earlier).some(isZoomed)) copyView(earlier, plot)
    if (link) linkZoom(plot, link)
    if (ratio) keepShape(plot, ratio, this.element.offsetWidth)
    letFingerScroll(plot)
    thinTowns(plot)
    inkColourBars(plot, this.element)
    const views = await Bokeh.embed.add_document_standalone(drawn, this.element)
    this.clear()
    this.views = views
    if (!this.element.parentElement) this.clear()
    return true
  }

  // x0, y0, x1 and y1, or null if the plot is whole.
  get zoom() {
    if (!this.plot || !rangesOf(this.plot).some(isZoomed)) return null
    const [x, y] = rangesOf(this.plot)
    return [x.start, y.start, x.end, y.end]
  }

  repaint() {
    if (!this.views) return
    inkColourBars(this.plot, this.element)
    this.views.roots[0].request_repaint()
  }

  clear() {
    if (!this.views) return
    const drawn = this.views.roots[0].model.document
    this.views.clear()
    this.views = undefined
    Bokeh.documents.splice(Bokeh.documents.indexOf(drawn), 1)
  }

  remove() {
    this.element.remove()
    this.clear()
  }
}

// Keeps `holder` in step with the model. Returns the panes, in a list that is kept up to date.
// biome-ignore lint/correctness/noUnusedVariables: card.js, which is joined to this file, calls it
function drawPlots(holder, model) {
  const panes = []
  let waiting = 0
  const count = (change) => {
    waiting += change
    holder.setAttribute("aria-busy", waiting > 0)
    if (!waiting && model.figure.plots?.every(({id}) => id)) model.send_msg({kind: "drawn"})
  }
  const update = (pane, place) => {
    const plot = model.figure.plots?.[place]
    const values = model.plot_values[plot?.id] // they may trail their plot by a message
    if (!values || panes[place] !== pane) return
    if (plot.id === pane.id) return pane.fill(values)
    if (holder.offsetWidth) return pane.build(plot, values, model.figure)
  }
  const draw = () => {
    const {plots = []} = model.figure
    for (const pane of panes.splice(plots.length)) pane.remove()
    if (!plots.length) return
    count(1)
    nextFrame().then(nextFrame).then(() => count(-1))
    plots.forEach((plot, place) => {
      panes[place] ??= new Pane(holder)
      const pane = panes[place]
      pane.element.classList.toggle("outdated", !plot.id)
      if (plot.id && plot.id === pane.id) {
        update(pane, place)
        return
      }
      pane.place(plot, model.figure)
      if (!plot.id) return
      count(1)
      inViewFirst(holder, async () => {
        try {
          return await update(pane, place)
        } finally {
          count(-1)
        }
      })
    })
  }
  // Once for all the changes of a message.
  let planned = false
  const plan = () => {
    if (planned) return
    planned = true
    Promise.resolve().then(() => {
      planned = false
      draw()
    })
  }
  model.on("figure", plan)
  model.on("plot_values", plan)
  // A plot needs a width, which a card has only once it is on the page and visible.
  const watcher = new ResizeObserver(() => panes.some((pane) => !pane.id) && plan())
  watcher.observe(holder)
  holder.addEventListener("plotevent", ({detail}) => {
    const message = messageOf(detail)
    if (model.figure.reports?.includes(message.kind)) model.send_msg(message)
  })
  model.on("remove", () => {
    watcher.disconnect()
    for (const pane of panes.splice(0)) pane.remove()
  })
  plan()
  return panes
}
