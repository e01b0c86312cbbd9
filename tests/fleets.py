"""Made-up fleets, written in every form of elements by the sgp4 package's own exporter."""

import csv
import io
import json
import math
from datetime import UTC, datetime
from random import Random

from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_omm, export_tle

EPOCH = datetime(2026, 4, 27, 10, 30, tzinfo=UTC)


def satellite(number, node_deg=0.0, anomaly_deg=0.0, altitude_km=780.0, inclination_deg=86.4, bstar=1e-5):
    """Its two lines."""
    model = Satrec()
    days = (EPOCH - datetime(1949, 12, 31, tzinfo=UTC)).total_seconds() / 86_400
    rate = 60 * math.sqrt(398_600.8 / (6378.135 + altitude_km) ** 3)
    tilt, anomaly, node = (math.radians(a % 360) for a in (inclination_deg, anomaly_deg, node_deg))
    model.sgp4init(WGS72, "i", number, days, bstar, 0, 0, 2e-4, 0, tilt, anomaly, rate, node)
    model.classification, model.intldesg = "U", "26001A"
    return export_tle(model)


def shell(planes=6, per_plane=11, spread_deg=190, first=1000, **orbit):
    """Names and lines of a shell, as loosely kept as a real one."""
    draws, fleet = Random(first), []
    for count in range(planes * per_plane):
        plane, slot = divmod(count, per_plane)
        node_deg = spread_deg * plane / planes + draws.uniform(-0.1, 0.1)
        anomaly_deg = 360 * (slot + plane / 2) / per_plane + draws.uniform(-0.3, 0.3)
        fleet.append((f"SAT {first + count}", *satellite(first + count, node_deg, anomaly_deg, **orbit)))
    return fleet


def tle(fleet):
    return "".join(f"{name}\n{first}\n{second}\n" for name, first, second in fleet)


def records(fleet):
    return [export_omm(Satrec.twoline2rv(first, second), name) for name, first, second in fleet]


def omm_csv(fleet):
    rows, text = records(fleet), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def omm_kvn(fleet):
    units = {"INCLINATION": " [deg]", "MEAN_MOTION": " [rev/day]"}
    return "".join(
        "COMMENT made up\n" + "".join(f"{k} = {v}{units.get(k, '')}\n" for k, v in record.items())
        for record in records(fleet)
    )


def omm_xml(fleet):
    fields = ("".join(f"<{k}>{v}</{k}>" for k, v in record.items()) for record in records(fleet))
    body = "".join(
        f"<omm><segment><data><meanElements>{f}</meanElements></data></segment></omm>" for f in fields
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds:schema:ndmxml">{body}</ndm>'


FORMS = {
    "tle": tle,
    "3le": lambda fleet: tle((f"0 {name}", *lines) for name, *lines in fleet),
    "csv": omm_csv,
    "json": lambda fleet: json.dumps(records(fleet)),
    "json-strings": lambda fleet: json.dumps([{k: str(v) for k, v in r.items()} for r in records(fleet)]),
    "kvn": omm_kvn,
    "xml": omm_xml,
}


def scenario(folder, text, constellation=(), **keys):
    path = folder / "fleet.txt"
    path.write_text(text)
    return {"constellation": {"elements": str(path), **dict(constellation)}, **keys}
