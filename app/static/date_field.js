const CALENDAR = "M4 5h16v16H4zM4 10h16M8 3v4M16 3v4"

function add(parent, tag, properties = {}) {
  return Object.assign(parent.appendChild(document.createElement(tag)), properties)
}

export function render({model}) {
  const field = document.createElement("div")
  const box = add(field, "div", {className: "box"})
  add(box, "label", {textContent: model.label, htmlFor: "text"})
  const text = add(box, "input", {id: "text", placeholder: "YYYY-MM-DD", inputMode: "numeric"})
  text.autocomplete = "off"
  const calendar = add(box, "input", {type: "date", tabIndex: -1, ariaHidden: "true"})
  const open = add(box, "button", {title: "Open the calendar"})
  open.innerHTML = `<svg viewBox="0 0 24 24" aria-hidden="true"><path d="${CALENDAR}"/></svg>`
  const problem = add(field, "p", {role: "alert"})

  let editing = false
  const draw = () => {
    problem.textContent = model.problem
    text.ariaInvalid = Boolean(model.problem)
    if (!editing && !model.problem) text.value = model.value ?? ""
  }
  const send = () => {
    editing = false
    model.send_msg({text: text.value})
  }
  text.oninput = () => {
    editing = true
    const parts = text.value.match(/^(\d{4})\D?(\d\d)\D?(\d\d)$/)
    if (!parts) return
    if (text.value.length === 8) text.value = parts.slice(1).join("-")
    send()
  }
  text.onblur = () => editing && send()
  text.addEventListener("keydown", ({key}) => key === "Enter" && editing && send())
  // So that eight digits replace the date.
  text.onclick = () => {
    if (!editing && text.selectionStart === text.selectionEnd) text.select()
  }
  open.onclick = () => {
    Object.assign(calendar, {min: model.first ?? "", max: model.last ?? "", value: model.value ?? ""})
    calendar.showPicker()
  }
  calendar.onchange = () => {
    text.value = calendar.value
    send()
  }
  model.on("value", draw)
  model.on("problem", draw)
  draw()
  return field
}
