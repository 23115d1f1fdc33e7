"""Finding a Bokeh plot on screen, and pointing at its data."""

# The highest on the page, since the index lists them in the order in which they were drawn.
_FIND = """(part) => [...Bokeh.index.all_views()].filter(view => view.model.type === "Figure"
    && view.el.isConnected
    && `${view.model.title?.text} ${view.model.left[0]?.axis_label} ${view.model.tags}`
        .includes(part))
    .sort((a, b) => a.el.getBoundingClientRect().top - b.el.getBoundingClientRect().top)[0]"""


def on_screen(tab, part, x, y):
    """The pixel of a data point, in the plot whose title, y label or tags contain `part`."""
    return tab.page.evaluate(
        f"""([part, x, y]) => {{
            const view = ({_FIND})(part), {{left, top}} = view.el.getBoundingClientRect()
            return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)]
        }}""",
        [part, x, y],
    )


def drag(tab, part, start, end):
    tab.page.mouse.move(*on_screen(tab, part, *start))
    tab.page.mouse.down()
    tab.page.mouse.move(*on_screen(tab, part, *end), steps=3)
    tab.page.mouse.up()


def wait_for_plot(tab, part):
    tab.page.wait_for_function(f"(part) => !!({_FIND})(part)", arg=part)


def read_plot(tab, part, expression):
    """A JavaScript expression of `plot`, and of `column(name)`: that column of each layer."""
    return tab.page.evaluate(
        f"""(part) => {{
            const plot = ({_FIND})(part).model
            const column = (name) => plot.renderers.map(layer => layer.data_source?.data[name])
                .filter(Boolean).map(values => Array.from(values))
            return {expression}
        }}""",
        part,
    )
