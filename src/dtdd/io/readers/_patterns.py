"""Antenna patterns, from MSI Planet files and from tables of angle and gain."""

import re
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import quote, warn
from dtdd.core._paths import PathLike
from dtdd.core._text import in_digits
from dtdd.io._source import Source
from dtdd.io.tabular._fields import PATTERN_FIELDS
from dtdd.io.tabular._files import read_table
from dtdd.io.tabular._headers import header_test
from dtdd.io.tabular._reader import TableReader
from dtdd.radio.antennas._datasheet import Cut

_MAX_SAMPLES = 36_001
_NEAR_AXIS_DEG = 1.0
_STEP_DEG = 5e-5
_DIPOLE_DBI = 2.15
_NUMBER = r"[-+]?\d*[.,]?\d+"
_SECTION = re.compile(r"(?im)^[ \t]*(horizontal|vertical)[ \t]+(\d{1,9})[ \t]*\r?$")
_GAIN = re.compile(rf"(?im)^[ \t]*gain[ \t]*(?:\((dB[id])\))?[ \t]+({_NUMBER})[ \t]*(dB[id]?)?[ \t]*\r?$")
_SAMPLE = re.compile(rf"({_NUMBER})[ \t;]+({_NUMBER})")


class Pattern(NamedTuple):
    """An antenna's two cuts, and its peak gain if the file gives that."""

    gain_dbi: float | None
    horizontal: Cut
    vertical: Cut


def _mirrored(source: Source, angle_deg: Floats, loss_db: Floats) -> tuple[Floats, Floats]:
    """Both sides of a cut that covers one."""
    nearest = np.argmin(np.abs(angle_deg))
    if abs(angle_deg[nearest]) > _NEAR_AXIS_DEG:
        raise source.error(f"its angles start at {in_digits(angle_deg[nearest])} degrees; add the gain at 0.")
    return np.concatenate([[0], angle_deg, -angle_deg]), np.concatenate([[loss_db[nearest]], loss_db, loss_db])


def _wrapped(angle_deg: Floats) -> Floats:
    return np.asarray(((angle_deg + 180) % 360 - 180).round(4))


def _cut(source: Source, angle_deg: Floats, loss_db: Floats) -> Cut:
    """A cut from -180 to 180 degrees with its peak at 0. At a repeated angle, the gain steps down going outward."""
    if not 3 <= len(angle_deg) <= _MAX_SAMPLES:
        raise source.error(f"a cut has {len(angle_deg):,} angles; give from 3 to {_MAX_SAMPLES:,}.")
    is_sound = (np.abs(angle_deg) <= 360) & (np.abs(loss_db) <= 500)
    if not is_sound.all():
        row = int(np.argmin(is_sound))
        raise source.error(
            f"sample {row + 1} of a cut has {in_digits(abs(loss_db[row]))} dB at {in_digits(angle_deg[row])} degrees; "
            "give an angle up to 360, and up to 500 dB."
        )
    if np.abs(angle_deg).max() <= 180 and angle_deg.min() * angle_deg.max() >= 0:
        angle_deg, loss_db = _mirrored(source, angle_deg, loss_db)
    angle_deg = _wrapped(angle_deg)
    peak = np.lexsort((np.abs(angle_deg), loss_db))[0]
    if abs(angle_deg[peak]) > _NEAR_AXIS_DEG:
        warn(
            f"{source.name}: a cut peaks at {in_digits(angle_deg[peak])} degrees, as with an electrical tilt. dtdd "
            "aims the peak, so count that in the azimuth and tilt of a fixed antenna."
        )
    samples = np.column_stack([_wrapped(angle_deg - angle_deg[peak]), loss_db - loss_db[peak]])
    angle_deg, loss_db = np.unique(samples, axis=0).T
    is_step = np.append(False, np.diff(angle_deg) == 0)
    angle_deg = np.clip(angle_deg + _STEP_DEG * np.sign(angle_deg) * is_step, -180, 180)
    round_deg = np.union1d(angle_deg, [-180, 180])
    round_db = np.interp(round_deg, angle_deg, loss_db, period=360)
    return tuple(zip(round_deg.tolist(), round_db.round(3).tolist(), strict=True))


def _msi_cut(source: Source, name: str, count: int, text: str) -> Cut:
    lines = [line.strip() for line in text.splitlines() if line.strip()][:count]
    samples = []
    for line in lines:
        if not (match := _SAMPLE.fullmatch(line)):
            raise source.error(f"under {name} it has {quote(line)}; give an angle and a loss in dB on each line.")
        samples.append([float(number.replace(",", ".")) for number in match.groups()])
    if len(samples) < count:
        raise source.error(f"{name} promises {count:,} lines and has {len(samples):,}; get the whole file.")
    angle_deg, loss_db = np.reshape(samples, (-1, 2)).T
    return _cut(source, angle_deg, np.abs(loss_db))  # Some makers write a loss as a negative gain.


def _from_msi(source: Source, text: str) -> Pattern:
    header, *parts = _SECTION.split(text)
    sections = zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    cuts = {name.upper(): _msi_cut(source, name.upper(), int(count), rows) for name, count, rows in sections}
    if len(cuts) < 2:
        raise source.error(f"it has only a {next(iter(cuts))} cut; give both HORIZONTAL and VERTICAL.")
    gain_dbi = None
    if gain := _GAIN.search(header):
        unit = (gain[1] or gain[3] or "").lower()
        if unit not in ("dbi", "dbd"):
            warn(f"{source.name}: GAIN {gain[2]} is taken to be in dBd, as the format has it; if not, add dBi to it.")
        gain_dbi = float(gain[2].replace(",", ".")) + (0.0 if unit == "dbi" else _DIPOLE_DBI)
    return Pattern(gain_dbi, cuts["HORIZONTAL"], cuts["VERTICAL"])


def _from_table(source: Source) -> Pattern:
    reader = TableReader(read_table(source, header_test(PATTERN_FIELDS)), PATTERN_FIELDS)
    angle_deg = np.array(reader.read_required("angle_deg"), float)
    if reader.find("horizontal_dbi") or reader.find("vertical_dbi"):
        gains_db = [np.array(reader.read_required(name), float) for name in ("horizontal_dbi", "vertical_dbi")]
    elif reader.find("attenuation_db"):
        gains_db = [-np.abs(np.array(reader.read_required("attenuation_db"), float))] * 2
    else:
        gains_db = [np.array(reader.read_required("gain_dbi"), float)] * 2
    reader.finish(names=())
    horizontal, vertical = (_cut(source, angle_deg, -gain_db) for gain_db in gains_db)
    peak_db = float(np.max(gains_db))
    peak_deg = abs((angle_deg[np.argmax(gains_db[0])] + 180) % 360 - 180)
    if peak_deg > 45:
        raise source.error(
            f"its gain peaks {in_digits(peak_deg)} degrees from 0; count angles from the beam, and if the figures are "
            "losses, call their column attenuation_db."
        )
    return Pattern(peak_db if peak_db > 0 else None, horizontal, vertical)


def read_pattern(path: PathLike) -> Pattern:
    """Read a pattern. A table whose gains are 0 or less is relative to a peak that it does not give."""
    source = Source.read(path)
    text = "" if source.is_zip else source.text()
    return _from_msi(source, text) if _SECTION.search(text) else _from_table(source)
