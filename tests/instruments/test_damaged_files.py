"""Whatever is done to a file, its reader gives an exposure or an InputError that names the file."""

import re

import h5py
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import Phase, given, settings, strategies as st

from ssof_core import Exposure, InputError, Source
from ssof_instruments import ssof_instruments
from tests.instruments import formats, test_carmenes, test_e2ds, test_generic, test_harps, test_hpf, test_neid
from tests.instruments.archives import test_apogee, test_crires, test_phase3, test_s1d
from tests.instruments.formats import save, slices

CARD = re.compile(rb"(?:HIERARCH [A-Z0-9 _.-]+?|[A-Z][A-Z0-9 _-]{7})= ")
VALUES = ["", "''", "'text'", "'12'", "T", "0", "-1", "1", "3", "99999999999", "1E300", "-1.5", "NAN", "(1, 2)", "'"]
TARGET = {"ESO TEL TARG ALPHA": 175748.5, "ESO TEL TARG DELTA": 44136.2, "ESO TEL TARG PMA": 1, "ESO TEL TARG PMD": 1}


def primary(path, cards, image):
    fits.PrimaryHDU(image, formats.header(cards)).writeto(path)


def npz(path):
    with path.open("wb") as file:
        np.savez(file, **test_generic.MINIMAL)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(test_generic.MINIMAL)


WRITERS = {
    "apogee": test_apogee.apogee,
    "carmenes": lambda path: save(path, test_carmenes.CARDS, test_carmenes.images()),
    "crires": lambda path: test_crires.crires(path, traces=[4, 5]),
    "eprv": lambda path: formats.standard(path, slices()),
    "eso-phase3": test_phase3.phase3,
    "expres": lambda path: formats.expres(path, slices()),
    "harps": lambda path: primary(path, test_harps.CARDS | TARGET, test_harps.FLUX),
    "harps-n": lambda path: primary(path, test_e2ds.HARPSN, test_e2ds.HARPSN_FLUX),
    "hdf5": hdf5,
    "hpf": lambda path: save(path, test_hpf.CARDS, test_hpf.IMAGES),
    "kpf": lambda path: formats.kpf(path, slices(count=3)),
    "maroonx": lambda path: formats.maroonx(path, slices(count=3)),
    "neid": lambda path: save(path, test_neid.CARDS, test_neid.IMAGES),
    "npz": npz,
    "s1d": lambda path: primary(path, test_harps.CARDS | test_s1d.AXIS, test_s1d.FLUX),
    "s2d": lambda path: formats.s2d(path, slices(count=2)),
    "sophie": lambda path: primary(path, test_e2ds.SOPHIE, test_e2ds.SOPHIE_FLUX),
}


@st.composite
def damaged(draw, whole):
    cards = {}  # numbered keywords count as one, so that the rare ones get their turn
    for start in range(0, len(whole), 80) if whole.startswith(b"SIMPLE") else ():
        if card := CARD.match(whole, start, start + 80):
            cards.setdefault(re.sub(rb"\d{2,}|(?<=LL)\d", b"", card[0]), []).append(card)
    kind = draw(st.sampled_from(["cut", "byte", *["value", "value", "value", "blank"] * bool(cards)]))
    if kind in ("cut", "byte"):
        place = draw(st.integers(0, min(len(whole), 6000) - 1) | st.integers(0, len(whole) - 1))
        return whole[:place] + (b"" if kind == "cut" else draw(st.binary(min_size=1, max_size=1)) + whole[place + 1 :])
    card = draw(st.sampled_from(cards[draw(st.sampled_from(sorted(cards)))]))
    text = card[0] + draw(st.sampled_from(VALUES)).encode().rjust(20) if kind == "value" else b""
    return whole[: card.start()] + text.ljust(80)[:80] + whole[card.start() + 80 :]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    path = tmp_path / "sample"
    WRITERS[name](path)
    (reader,) = (reader() for reader in ssof_instruments() if not reader.fallback and reader().recognises(Source(path)))
    assert isinstance(reader.read(Source(path)), Exposure)

    @settings(derandomize=True, database=None, deadline=None, max_examples=25, phases=[Phase.generate])
    @given(damaged(path.read_bytes()).map(lambda content: lambda: content))  # too long to print
    def check(content):
        path.write_bytes(content())
        try:
            with Source(path) as source:
                reader.recognises(source)
                outcome = reader.read(source)
        except InputError as error:
            outcome = str(error)
        assert isinstance(outcome, Exposure) or path.name in outcome

    check()
