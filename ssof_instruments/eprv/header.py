"""What the headers of a file in the EPRV standard say of its spectrograph and exposure."""

import re
from typing import Any

from ssof_core import ExposureInfo, Source
from ssof_instruments import carmenes, expres, hpf, kpf, maroonx, neid, s2d
from ssof_instruments._shared.eras import era_at
from ssof_instruments._shared.espdr import SPECTROGRAPHS, EspdrHeader
from ssof_instruments._shared.provenance import NATIVE
from ssof_instruments._shared.reader import header_info
from ssof_instruments._shared.sun import is_solar
from ssof_instruments.eprv.faults import star_position

SPELLINGS = {"HARPSN": "HARPN", "CARM": "CARMENES", "MAROONX": "MAROONX"}  # The keys are the first letters of INSTRUME.
SCIENCE_TRACES = {"ESPRESSO": [1, 2], "KPF": [2, 3, 4], "MAROONX": [2, 3, 4]} | {
    name: [1] for name in ("NEID", "EXPRES", "HARPS", "HARPN", "NIRPS", "CARMENES")
}
MOST_TRACES = 20
NATIVE_READERS = (s2d.S2d, carmenes.Carmenes, expres.Expres, kpf.Kpf, maroonx.MaroonX)
RESOLVING_POWERS = {"neid": 110_000, "neid-he": 70_000, "hpf": 53_000}  # Their own readers have measured LSFs.
RESOLVING_POWERS |= {mode: power for reader in NATIVE_READERS for mode, power in reader.resolving_powers.items()}
ERAS = {"EXPRES": expres.ERAS, "KPF": kpf.ERAS, "MAROONX": maroonx.ERAS, "NEID": neid.ERAS, "HPF": hpf.ERAS}
HEADER_FACTS = {"NEID": neid.header_facts, "KPF": kpf.header_facts, "CARMENES": carmenes.header_facts}
CAVEATS = {
    "EXPRES": "they hold the polynomial wavelengths; fitspec files have the more precise ones of the comb",
    "MAROONX": "the wavelengths may lack the drift; none is applied, and any that is stated joins the error",
}


def spectrograph_of(source: Source) -> str:
    letters = re.sub("[^A-Z0-9]", "", source.text("INSTRUME").upper())
    if not letters:
        raise source.error("header keyword INSTRUME is missing")
    return next((name for start, name in SPELLINGS.items() if letters.startswith(start)), letters)


def instrument_name(source: Source) -> str:
    """Find the name that the native reader gives the same mode or camera."""
    spectrograph = spectrograph_of(source)
    if spectrograph in SPECTROGRAPHS:
        return EspdrHeader(source, NATIVE, spectrograph).instrument
    if spectrograph == "NEID":
        return "neid-he" if "HE" in (source.text("OBSMODE"), source.text("OBS-MODE", NATIVE)) else "neid"
    if spectrograph in ("CARMENES", "MAROONX"):
        cameras = ("vis", "nir") if spectrograph == "CARMENES" else ("blue", "red")
        for clue in (source.text("INSTRUME"), source.text("SUBSYS", NATIVE), source.text("FILENAME"), source.name):
            if len(named := [camera for camera in cameras if camera in clue.lower()]) == 1:
                return f"{spectrograph.lower()}-{named[0]}"
        raise source.error(f"nothing says which camera of {spectrograph} took it")
    return spectrograph.lower()


def science_traces(source: Source) -> list[int]:
    """List the traces of the star. TRACEn serves only an unknown spectrograph, as translators fill it in loosely."""
    if instrument_name(source).startswith("espresso-mr"):
        return [1]
    if known := SCIENCE_TRACES.get(spectrograph_of(source)):
        return known
    present = [trace for trace in range(1, MOST_TRACES) if source.has(f"TRACE{trace}_FLUX")]
    labelled = [trace for trace in present if source.text(f"TRACE{trace}").upper() == "SCI"]
    if not labelled and len(present) != 1:
        raise source.error("no TRACEn keyword marks a trace as SCI")
    return labelled or present


def describe(source: Source, trace: int, bjd: float, notes: list[str]) -> ExposureInfo:
    spectrograph, instrument = spectrograph_of(source), instrument_name(source)
    eras = ERAS.get(spectrograph) or carmenes.ERAS.get(instrument, {})
    facts: dict[str, Any] = {"instrument": instrument, "era": era_at(bjd, eras), "warnings": ()}
    if spectrograph in SPECTROGRAPHS:
        facts = EspdrHeader(source, NATIVE, spectrograph).facts(bjd)
    elif (stated := source.text("INSTERA")) not in ("", "UNKNOWN") and spectrograph != "HPF":  # HPF numbers none
        facts["era"] = stated if spectrograph in ("KPF", "MAROONX") else stated.partition(".")[0]
    if spectrograph in HEADER_FACTS:  # translators leave SUMMFLAG blank
        facts |= HEADER_FACTS[spectrograph](source, NATIVE)
    # Translators change the zero point, so a series that mixes these with native files spans an era.
    facts["era"] = f"standard-{facts['era']}".rstrip("-")
    if spectrograph in CAVEATS:
        notes = [*notes, CAVEATS[spectrograph]]
    if spectrograph == "MAROONX" and source.has("TRACE3_DRIFT"):
        facts["drift_error"] = 1000 * float(abs(source.array("TRACE3_DRIFT")).max())  # km/s
    if spectrograph == "CARMENES" and source.number("CARACAL SERVAL FP RV", NATIVE) is None:
        notes = [*notes, "some have no drift measurement, so none is in their wavelengths"]
    if source.text("SUMMFLAG").lower() == "fail":
        facts["pipeline_fault"] = "SUMMFLAG is Fail"
    facts["astrometry"] = facts.get("astrometry") or star_position(source, trace)
    facts["warnings"] += tuple(f"{instrument} files in the EPRV standard: {note}" for note in notes)
    return header_info(
        source,
        bjd=bjd,
        airmass=None if is_solar(source) else source.number("AIRMASS"),
        **facts,
    )
