// Text reaches the page through textContent only, so it can never become markup.
const PART_BYTES = 1 << 20
const PATIENCE_MS = 120000
const ROWS_IN_VIEW = 5

function add(parent, tag, className = "", text = "") {
  const element = parent.appendChild(document.createElement(tag))
  element.className = className
  element.textContent = text
  return element
}

function encode(blob) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader()
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "")
    reader.onerror = () => reject(new Error("A file cannot be read. Check that it is still there."))
    reader.readAsDataURL(blob)
  })
}

async function filesIn(entry) {
  // Only the name of a hidden file or folder is sent, for the list of what was passed over.
  if (entry.name.startsWith(".")) return [new File([], entry.name)]
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))]
  const reader = entry.createReader()
  const files = []
  for (;;) {
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))
    if (!batch.length) return files
    for (const child of batch) files.push(...(await filesIn(child)))
  }
}

// The second half of a double click was not meant for the button that has moved into its place.
function onSingleClick(button, action) {
  button.onclick = (event) => event.detail < 2 && action()
}

// Returns a function that shows files. A row that stays is the same element, so that a press on
// its button is not lost, and never ends on another file's.
function fileList(parent, remove) {
  const list = add(parent, "ul", "files")
  const rows = new Map()
  const newRow = ({key, name}) => {
    const row = add(list, "li")
    const words = add(row, "div")
    add(words, "span", "name", name)
    add(words, "span", "detail")
    const button = add(row, "button", "", "Remove")
    button.setAttribute("aria-label", `Remove ${name}`)
    onSingleClick(button, () => remove([key]))
    return row
  }
  return (files) => {
    const keys = new Set(files.map((file) => file.key))
    for (const [key, row] of rows) if (!keys.has(key) && rows.delete(key)) row.remove()
    const isLong = files.length > ROWS_IN_VIEW
    const ordered = isLong ? [...files].sort((a, b) => b.unused - a.unused) : files
    list.classList.toggle("long", isLong)
    let next = list.firstChild
    for (const file of ordered) {
      if (!rows.has(file.key)) rows.set(file.key, newRow(file))
      const row = rows.get(file.key)
      row.classList.toggle("unused", Boolean(file.unused))
      row.querySelector(".detail").textContent = file.detail ?? ""
      if (row === next) next = row.nextSibling
      else list.insertBefore(row, next)
    }
  }
}

export function render({model}) {
  const zone = document.createElement("div")
  zone.className = "zone"
  add(zone, "b", "", model.label)
  add(zone, "p", "hint", model.hint)
  const input = add(zone, "input")
  Object.assign(input, {type: "file", multiple: true, hidden: true})
  input.setAttribute("aria-label", model.label)
  const choose = add(zone, "button", "", "Choose files")
  const stop = add(zone, "button", "", "Stop")
  const bar = add(zone, "progress")
  const refusal = add(zone, "p", "refusal")
  refusal.setAttribute("role", "alert")
  const remove = (keys) => model.send_msg({kind: "remove", keys})
  const heading = add(zone, "div", "heading")
  const summary = add(heading, "span", "summary")
  const removeAll = add(heading, "button", "", "Remove all")
  const showDropped = fileList(zone, remove)
  const passedHeading = add(zone, "p", "heading", "Passed over")
  const passedOver = add(zone, "ul", "passed-over")
  const storedHeading = add(zone, "p", "heading")
  const showStored = fileList(zone, remove)

  const sending = `zdsub sending ${model.label}`
  let busy = false
  let stopped = false
  let answered = null
  const draw = () => {
    choose.hidden = busy
    bar.hidden = stop.hidden = !busy
  }
  const drawFiles = () => {
    summary.textContent = model.summary
    heading.hidden = !model.dropped.length
    removeAll.hidden = model.dropped.length < 2
    showDropped(model.dropped)
    passedHeading.hidden = !model.passed_over.length
    passedOver.replaceChildren()
    for (const [name, why] of model.passed_over) add(passedOver, "li", "", `${name}: ${why}`)
    const stored = model.stored.length
    storedHeading.textContent = stored ? `In the dataset: ${stored} file${stored > 1 ? "s" : ""}` : ""
    showStored(model.stored)
  }
  const ask = (request) =>
    new Promise((resolve, reject) => {
      const silence = () => reject(new Error("The server does not answer. Reload the page."))
      const timer = setTimeout(silence, PATIENCE_MS)
      answered = ({error}) => {
        clearTimeout(timer)
        error ? reject(new Error(error)) : resolve()
      }
      model.send_msg(request)
    })

  async function transfer(finding) {
    const use = model.use // The server refuses the rest once the form has been emptied.
    const files = await finding
    const size = files.reduce((sum, file) => sum + file.size, 0)
    await ask({kind: "offer", use, size, count: files.length})
    sessionStorage.setItem(sending, "yes")
    Object.assign(bar, {max: size || 1, value: 0})
    files.sort((a, b) => a.name.localeCompare(b.name))
    let sent = 0
    try {
      for (const file of files) {
        for (let offset = 0, last = false; !last; offset += PART_BYTES) {
          if (stopped) throw new Error("Stopped.")
          const part = file.slice(offset, offset + PART_BYTES)
          last = offset + PART_BYTES >= file.size
          await ask({kind: "part", use, name: file.name, offset, last, data: await encode(part)})
          bar.value += part.size
        }
        sent++
      }
    } catch (error) {
      const rest = files.length - sent - 1
      const others = rest ? ` and the ${rest} after it` : ""
      throw new Error(`${error.message} Not sent: ${files[sent].name}${others}.`)
    } finally {
      sessionStorage.removeItem(sending)
      await ask({kind: "done", use})
    }
  }
  async function run(task) {
    if (busy) {
      refusal.textContent = "Wait for these files to arrive, then add the others."
      return
    }
    busy = true
    stopped = false
    refusal.textContent = ""
    draw()
    try {
      await task()
    } catch (error) {
      refusal.textContent = error.message
    }
    busy = false
    input.value = ""
    draw()
  }

  choose.onclick = () => input.click()
  stop.onclick = () => (stopped = true)
  onSingleClick(removeAll, () => remove(model.dropped.map((file) => file.key)))
  input.onchange = () => input.files.length && run(() => transfer([...input.files]))
  zone.ondragover = (event) => {
    event.preventDefault()
    zone.classList.add("over")
  }
  zone.ondragleave = () => zone.classList.remove("over")
  zone.ondrop = (event) => {
    event.preventDefault()
    zone.classList.remove("over")
    const items = [...event.dataTransfer.items].filter((item) => item.kind === "file")
    const dropped = items.map((item) => item.webkitGetAsEntry() ?? item.getAsFile())
    const list = (each) => (each instanceof File ? each : filesIn(each))
    if (items.length) run(() => transfer(Promise.all(dropped.map(list)).then((all) => all.flat())))
  }
  model.on("msg:custom", (reply) => {
    if (reply.removal) refusal.textContent = reply.error
    else answered?.(reply)
  })
  for (const name of ["summary", "dropped", "passed_over", "stored"]) model.on(name, drawFiles)
  model.on("use", () => (refusal.textContent = ""))
  model.on("upload_id", () => sessionStorage.setItem(`zdsub ${model.purpose}`, model.upload_id))
  const resume = () => {
    const id = sessionStorage.getItem(`zdsub ${model.purpose}`)
    if (!id) return
    model.send_msg({kind: "resume", id})
    if (sessionStorage.getItem(sending)) {
      refusal.textContent = "Sending was interrupted. Add the files again: none will count twice."
      sessionStorage.removeItem(sending)
    }
  }
  model.on("purpose", resume)
  setTimeout(resume) // once the model is part of the page
  draw()
  drawFiles()
  return zone
}
