const LONGEST_PRESS_MS = 2000 // a release can get lost, as in a menu of the browser's
const CLICK_MS = 30 // a finger's click trails its release

// A press makes the last field send its text, and the answer could move the button that is being
// pressed. So the server's updates, and new plots, wait for the release.
function keepStillWhilePressed() {
  let release = () => {}
  let timer
  const releaseAfter = (milliseconds) => {
    clearTimeout(timer)
    timer = setTimeout(() => release(), milliseconds)
  }
  const press = () => {
    releaseAfter(LONGEST_PRESS_MS)
    globalThis.zdsubPress ??= new Promise((done) => {
      const resume = holdUpdates(Bokeh.documents[0]) // from app/runtime/compat.py
      release = () => {
        release = () => {}
        globalThis.zdsubPress = undefined
        resume()
        done()
      }
    })
  }
  addEventListener("pointerdown", press, true)
  for (const end of ["pointerup", "pointercancel"])
    addEventListener(end, () => releaseAfter(CLICK_MS), true)
}

function keepHistory(model) {
  let moves = 0
  let written = model.address // that of the present entry
  const write = () => {
    const {address} = model
    if (!address.search || address.moves !== moves) return // it left before Back was pressed
    const isStep = written.moves === moves && written.step !== address.step
    if (isStep && address.search === location.search) return // the step may yet change something
    history[isStep ? "pushState" : "replaceState"](null, "", address.search)
    written = address
  }
  addEventListener("popstate", () => model.send_msg({search: location.search, moves: ++moves}))
  model.on("address", write)
  write()
}

export function render({model}) {
  if (globalThis.zdsubWindow) return // Panel may draw a component again
  globalThis.zdsubWindow = true
  keepHistory(model)
  keepStillWhilePressed()
}
