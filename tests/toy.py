"""A toy spectrograph with one emission line per order, and a fit that takes the line's centroid."""

import json
import sys
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest

from ssof_core import Exposure, ExposureInfo, Gaussian, Instrument, NotASpectrum, Screen, Step, hookimpl
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import OrderError
from ssof_core.plugin.registry import using_plugins
from ssof_core.results.orders import Candidate, Component, OrderFit, OrderModel

START = 2_460_000.0
UNFITTABLE, CRASHING = 13, 14


def true_velocity(epoch):
    return 10.0 * epoch


def write(folder, epoch, name=None, *, orders=(100, 101), pixels=200, extras=(), drift=0.0, unit=1.0, off_by=0, **info):
    info = {"instrument": "toy", "target": "HD 1", "bjd": START + 100.123456789 * epoch} | info
    toy = {"orders": orders, "pixels": pixels, "extras": extras, "unit": unit, "off_by": off_by, "info": info}
    toy |= {"velocity": true_velocity(epoch) + drift, "z_bary": 2e-5 * np.sin(epoch)}
    path = folder / (name or f"e{epoch:02}.toy")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"toy": toy}))
    return path


def campaign(folder, epochs=4, **settings):
    for epoch in range(epochs):
        write(folder, epoch, **settings)
    return folder


class Toy(Instrument):
    """Spectra made from a few numbers."""

    name: ClassVar[str] = "toy"
    defaults: ClassVar[dict] = {"prepare": {"screens": ["dim"], "steps": []}, "model": {"continuum_degree": 7}}

    def recognises(self, source):
        return source.content.startswith(b'{"toy"')

    def read(self, source):
        toy = json.loads(source.content)["toy"]
        if toy["info"]["target"] == "lamp":
            raise NotASpectrum(f"{source.path}: a lamp frame")
        rest = 6e5 / np.array(toy["orders"])[:, None]
        wavelength = rest * (1 + np.linspace(-2e-4, 2e-4, toy["pixels"]))
        centre = rest * (1 + toy["velocity"] / SPEED_OF_LIGHT) / (1 + toy["z_bary"])
        flux = toy["unit"] * np.exp(-0.5 * ((wavelength / centre - 1) / 2e-5) ** 2)
        return Exposure(
            wavelength=wavelength,
            flux=flux,
            variance=np.full_like(flux, np.inf if toy["unit"] == 0 else toy["unit"] ** 2),
            z_bary=np.full(len(rest), toy["z_bary"]),
            orders=np.add(toy["orders"], toy["off_by"]),
            info=ExposureInfo(file="unnamed", **toy["info"]),
            **{name: np.ones_like(flux) for name in toy["extras"]},
        )

    def lsf(self, info):
        return Gaussian(resolving_power=1e5)


class OtherToy(Toy):
    name: ClassVar[str] = "other-toy"
    defaults: ClassVar[dict] = Toy.defaults | {"model": {"continuum_degree": 3}, "orders": [100]}

    def recognises(self, source):
        return source.content.startswith(b' {"toy"')


class Dim(Screen):
    name: ClassVar[str] = "dim"
    dark: bool = True

    def reject(self, exposures, snr):
        return dict.fromkeys(np.flatnonzero(snr == 0).tolist(), "no light") if self.dark else {}


class Scale(Step):
    name: ClassVar[str] = "scale"
    by: float = 2.0

    def apply(self, series):
        return series.replace(flux=series.flux * self.by)


class Reverse(Step):
    name: ClassVar[str] = "reverse"

    def apply(self, series):
        return series.replace(bjd=series.bjd[::-1])


@hookimpl
def ssof_instruments():
    return [Toy, OtherToy]


@hookimpl
def ssof_screens():
    return [Dim]


@hookimpl
def ssof_steps():
    return [Scale, Reverse]


def order_fit(rv):
    """A fit with these velocities, no telluric model and two stellar features."""
    scores = np.arange(2.0 * len(rv)).reshape(-1, 2)
    stellar = Component(
        log_start=8.5,
        log_step=1e-6,
        form="log-linear",
        template=np.ones(5),
        features=np.eye(2, 5),
        scores=scores,
        score_err=scores / 10,
    )
    model = OrderModel(
        rv=rv,
        rv_err=np.full(len(rv), 0.5),
        stellar=stellar,
        telluric=None,
        continuum=np.zeros((len(rv), 0)),
        reduced_chi2=1.25,
        residual_rms=0.01,
        regularization={"stellar/gp.1": 3.0},
    )
    candidate = Candidate(
        k_telluric=None, k_stellar=2, chi2=9.0, parameters=4, aic=17.0, bic=np.inf, rv_rms=1.5, intra_night_rms=None
    )
    return OrderFit(
        models=[model], reductions={"best": 0}, candidates=[candidate], wavelength=[5000.0, 5001.0], snr=[9.0, 9.0]
    )


def fit_together(inputs):
    return [_centroids(each.series) for each in inputs]


def _centroids(series):
    if series.order == UNFITTABLE:
        raise OrderError("no lines")
    if series.order == CRASHING:
        raise ZeroDivisionError("a bug")
    with np.errstate(invalid="ignore"):
        centre = (series.wavelength * series.flux).sum(axis=1) / series.flux.sum(axis=1)
    return order_fit((centre * (1 + series.z_bary) * series.order / 6e5 - 1) * SPEED_OF_LIGHT)


def combine(exposures, orders, config):
    total, count = np.zeros((2, len(exposures)))
    for order in orders:
        if order.fit:
            total[order.exposures] += order.model.rv
            count[order.exposures] += 1
    rv = total / np.where(count, count, np.nan)
    orders = [order.replace(used=order.fit is not None) for order in orders]
    return SimpleNamespace(rv=rv, rv_err=np.full(len(rv), 0.25), orders=orders, warnings=(), offsets=(), terms={})


def fit_module(fit=fit_together):
    return SimpleNamespace(fit_together=fit)


@pytest.fixture
def fitted(monkeypatch):
    """Puts the toy in force, and collects the (series, lsf, config) of every order that reaches the fit."""
    seen = []
    fit = fit_module(lambda inputs: seen.extend(each[:3] for each in inputs) or fit_together(inputs))
    monkeypatch.setitem(sys.modules, "ssof_core.joint.members", fit)
    monkeypatch.setattr("ssof_core.pipeline.outcome.combine", combine)
    with using_plugins(sys.modules[__name__]):
        yield seen
