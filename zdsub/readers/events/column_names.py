"""What a column's name says about it, in the languages and spellings that exports use."""

import re
import unicodedata
from functools import lru_cache

from zdsub.catalog.events import EventColumns

N_ROLES = 3
"""Time, longitude and latitude: the best `header_score`."""
FEWEST_ROLES = 2
"""A line that names this many is taken for a header."""
CUT_LENGTH = 10
"""A shapefile keeps this many characters of a name, and so does a table exported from one."""

_MEANINGS = {
    "lon": "lon long longitude lng longitud longitudine laenge lange langengrad laengengrad",
    "lat": "lat latitude latitud latitudine breite breitengrad",
    "x": "x easting xcoord coordx ostwert rechtswert",
    "y": "y northing ycoord coordy nordwert hochwert",
    # Where a track starts, and other names that give way to those above.
    "other_lon": "slon startlon startlongitude beginlon beginlongitude xlon xlong",
    "other_lat": "slat startlat startlatitude beginlat beginlatitude xlat ylat",
    "point": "geometry geom thegeom wkt point wktgeom",
    "time": "time date datetime timestamp dateandtime epoch epochtime unixtime unixtimestamp "
    "timetick zday datum zeit uhrzeit zeitpunkt zeitstempel datumzeit heure dateheure dateetheure "
    "horodatage fecha hora fechahora data ora",
    "year": "year yr yyyy annee an jahr ano",
    "month": "month mo mon mois monat mes",
    "day": "day dy jour tag dia",
    "hour": "hour hours hr hh stunde",
    "minute": "minute minutes min mn mi minuto",
    "second": "second seconds sec ss seconde secondes sekunde segundo",
    "millisecond": "millisecond milliseconds msec millis",
    "microsecond": "microsecond microseconds usec micros",
    "nanosecond": "nanosecond nanoseconds nsec nano nanos offsetfromtimetick",
    "zone": "tz timezone zone utcoffset offset fuseau",
    "cloud": "icloud cloud incloud intracloud ic intranuage nuage",
    "ground": "cg ground cloudtoground nuagesol",
    "type": "type typ tipo kind class mode category discharge dischargetype",
}
_WORDS = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()}

# Units, and words that only say that the column is about the event.
_FILLERS = re.compile(
    r"deg|degrees?|degres?|dd|decimal|n|north|e|east|wgs|wgs84|84|m|utc|ut|gmt|tu|z|iso|s|ms|us|ns"
    r"|strike|stroke|flash|lightning|event|impact|is|flag|indicator|cent(er|re|roid)"
)
_SECOND_OF_DAY = re.compile(r"(sec|second|s)s?(of|since|after|from|past)(the)?(day|midnight)|^sod$")
_OFTEN_CUT = (
    "count",
    "indicator",
    "flag",
    "cloud",
    "intracloud",
    "ground",
    "longitude",
    "latitude",
)
_SHORTEST_STUMP = 3


def uncut(name: str) -> str:
    """Such as "flash_count" for "flash_coun". Other names stay as they are."""
    for word in _OFTEN_CUT if len(name) == CUT_LENGTH else ():
        for kept in range(_SHORTEST_STUMP, len(word)):
            if name.lower().endswith(word[:kept]):
                return name + word[kept:]
    return name


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return re.findall(r"[a-z0-9]+", plain.encode("ascii", "ignore").decode().lower())


@lru_cache(maxsize=4096)
def meaning(name: str) -> str | None:
    """A key of the table above if the name means just that: "Latitude (°N)", not "sensor_lat"."""
    own = words(re.sub(r" \(\d+\)$", "", uncut(name)).rstrip(".").rpartition(".")[2][:100])
    own = [re.sub("^cent(er|re)(?=l)", "", word) for word in own]
    if _SECOND_OF_DAY.search("".join(own)):
        return "second_of_day"
    core = [word for word in own if not _FILLERS.fullmatch(word)]
    if not core and "utc" in own:
        return "time"
    return _WORDS.get("".join(own)) or _WORDS.get("".join(core))


def header_score(cells: list[str], columns: EventColumns) -> int:
    """How many of time, longitude and latitude these names give: 0 to 3."""
    meanings = {meaning(cell) for cell in cells}
    folded = {cell.strip().casefold() for cell in cells}
    given = {
        role
        for role, name in [
            ("time", (columns.time or [""])[0]),
            ("lon", columns.lon),
            ("lat", columns.lat),
        ]
        if name and not name.isdecimal() and name.casefold() in folded
    }
    kinds = [{"time", "year"}, {"lon", "other_lon", "x", "point"}]
    kinds += [{"lat", "other_lat", "y", "point"}]
    return sum(bool(kind & (meanings | given)) for kind in kinds)
