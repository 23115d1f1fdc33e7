// Text reaches the page through textContent only, so it can never become markup.
const PART_BYTES = 1 << 20
const PATIENCE_MS = 120000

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
  if (entry.name.startsWith(".")) return []
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))]
  const reader = entry.createReader()
  const files = []
  for (;;) {
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))
    if (!batch.length) return files
    for (const child of batch) files.push(...(await filesIn(child)))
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
  const remove = add(zone, "button", "", "Remove")
  const stop = add(zone, "button", "", "Stop")
  const bar = add(zone, "progress")
  const summary = add(zone, "p", "summary")
  const refusal = add(zone, "p", "refusal")
  refusal.setAttribute("role", "alert")

  const sending = `zdsub sending ${model.label}`
  let busy = false
  let stopped = false
  let answered = null
  const draw = () => {
    summary.textContent = model.summary
    choose.hidden = busy
    remove.hidden = busy || !model.summary
    bar.hidden = stop.hidden = !busy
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

  async function transfer(files) {
    const size = files.reduce((sum, file) => sum + file.size, 0)
    await ask({kind: "offer", size, count: files.length})
    sessionStorage.setItem(sending, "yes")
    Object.assign(bar, {max: size || 1, value: 0})
    try {
      for (const file of files.sort((a, b) => a.name.localeCompare(b.name))) {
        for (let offset = 0, last = false; !last && !stopped; offset += PART_BYTES) {
          const part = file.slice(offset, offset + PART_BYTES)
          last = offset + PART_BYTES >= file.size
          await ask({kind: "part", name: file.name, offset, last, data: await encode(part)})
          bar.value += part.size
        }
      }
    } finally {
      await ask({kind: "done"})
      sessionStorage.removeItem(sending)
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
  remove.onclick = () => run(() => ask({kind: "remove"}))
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
    if (items.length) run(async () => transfer((await Promise.all(dropped.map(list))).flat()))
  }
  model.on("msg:custom", (reply) => answered?.(reply))
  model.on("summary", draw)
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
  return zone
}
