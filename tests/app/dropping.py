"""What the browser sends to a drop zone."""

import base64


def drop(zone, files):
    """`files` gives the content by name."""
    offer = {"kind": "offer", "size": sum(map(len, files.values())), "count": len(files)}
    whole = {"kind": "part", "offset": 0, "last": True}
    parts = [whole | {"name": n, "data": base64.b64encode(c).decode()} for n, c in files.items()]
    for request in (offer, *parts, {"kind": "done"}):
        assert zone.answer(request | {"use": zone.use}) == ""


def remove(zone, name):
    """Click the Remove beside the file of this name."""
    (key,) = [row["key"] for row in zone.dropped + zone.stored if row["name"] == name]
    assert zone.answer({"kind": "remove", "keys": [key]}) == ""


def statuses(zone):
    return {row["name"]: row["detail"].partition(" · ")[2] for row in zone.dropped}
