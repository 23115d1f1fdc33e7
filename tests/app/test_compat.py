import asyncio
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import panel as pn
from bokeh.document import Document
from panel.io import document as panel_document

from app.delivery import deliver_every_update


class SlowSocket:
    pass


class Connection:
    _socket = SlowSocket()
    protocol = SimpleNamespace(create=lambda _kind, events: events[0])


def test_an_update_queued_while_another_is_being_written_is_sent_too(monkeypatch):
    monkeypatch.setattr(panel_document, "_dispatch_msgs", panel_document._dispatch_msgs)
    deliver_every_update()
    sent, writes = [], []

    def write(_connection, msg):
        sent.append(msg)
        writes.append(asyncio.Future())
        return writes[-1:]

    monkeypatch.setitem(panel_document.extra_socket_handlers, SlowSocket, write)

    async def two_updates():
        document, connections = Document(), [Connection()]
        panel_document.schedule_write_events(document, connections, ["progress"])
        await asyncio.sleep(0)
        writes[0].set_result(None)
        panel_document.schedule_write_events(document, connections, ["result"])
        await asyncio.sleep(0)

    with ThreadPoolExecutor() as pool:  # Playwright may have an event loop on this thread
        pool.submit(asyncio.run, two_updates()).result()
    assert sent == ["progress", "result"]


def test_a_panel_that_drains_its_own_queue_is_left_alone(monkeypatch):
    async def own_delivery(_document): ...

    monkeypatch.setattr(pn, "__version__", "1.11.2")
    monkeypatch.setattr(panel_document, "_dispatch_msgs", own_delivery)
    deliver_every_update()
    assert panel_document._dispatch_msgs is own_delivery
