import pickle

import numpy as np
import pytest
from numpy.polynomial.legendre import Legendre

from ssof_core import Config, OrderSeries
from ssof_core.prepare.continuum import Blaze, Normalise
from ssof_core.prepare.masks import Edges, Flags, Snap, StellarFrame, Unphysical
from ssof_core.prepare.robust import quantile
from ssof_core.prepare.sky import Sky
from ssof_core.prepare.steps import SCREENS, STEPS, prepare as prepare_series
from tests.simulated import simulate_order

pytestmark = pytest.mark.filterwarnings("error")

EPOCHS, PIXELS = 15, 2048
PIXEL = np.arange(PIXELS)
X = np.linspace(-1, 1, PIXELS)
STEP = 3e-6  # of ln λ per pixel
SHIFT = np.linspace(-30, 30, EPOCHS)[:, None]  # barycentric, in pixels
BLAZE = np.sinc(0.8 * X) ** 2


def lines(position, centres, width):
    return np.exp(-0.5 * ((position[..., None] - np.asarray(centres)) / width) ** 2).sum(axis=-1)


STAR = np.exp(-0.6 * lines(PIXEL + SHIFT, np.random.default_rng(0).uniform(0, PIXELS, 40), 2.5))


def observe(clean, noise=0.01, **fields):
    noise = np.broadcast_to(noise, (EPOCHS, PIXELS))
    return OrderSeries(
        wavelength=np.tile(5000 * np.exp(STEP * PIXEL), (EPOCHS, 1)),
        flux=clean + noise * np.random.default_rng(1).normal(size=noise.shape),
        variance=noise**2,
        z_bary=np.expm1(STEP * SHIFT[:, 0]),
        bjd=2459000.0 + np.arange(EPOCHS),
        order=100,
        **fields,
    )


def prepare(series):
    for step in STEPS:
        series = step().apply(series)
    return series


def test_the_catalogue_holds_the_defaults():
    assert tuple(step.name for step in STEPS) == Config().prepare.steps
    assert tuple(screen.name for screen in SCREENS) == Config().prepare.screens


@pytest.mark.parametrize("axis", [0, 1])
def test_quantile_agrees_with_numpy(axis):
    rng = np.random.default_rng(2)
    values, good = rng.normal(size=(20, 30)), rng.random((20, 30)) < 0.7
    expected = np.nanquantile(np.where(good, values, np.nan), 0.8, axis=axis, method="lower")
    np.testing.assert_array_equal(quantile(values, good, 0.8, axis), expected)


def test_sky_lines_and_background_go_but_no_noise_is_added_between_lines():
    sky = 0.2 + 0.1 * X + 8 * lines(PIXEL, [500, 1500], 1.3)
    recorded = observe(sky).flux[::-1].copy()
    recorded[:, [501, 900]] = np.nan
    result = Sky().apply(observe(STAR + sky, sky=recorded, sky_variance=np.full(STAR.shape, 1e-4)))
    assert np.std((result.flux - STAR)[:, 600:1400]) == pytest.approx(0.01, rel=0.05)
    assert np.abs(result.flux - STAR)[result.good].max() < 0.06
    np.testing.assert_allclose(result.variance[:, 1500] ** 0.5, 0.15 * 8, rtol=0.02)
    assert np.mean(result.variance[:, 600:1400] == 1e-4) > 0.99
    assert list(np.flatnonzero(~result.good.all(axis=0))) == [501]


def test_a_known_blaze_is_divided_out_once():
    result = Blaze().apply(observe(STAR * BLAZE, 1e-9, blaze=np.tile(BLAZE, (EPOCHS, 1))))
    np.testing.assert_allclose(result.flux, STAR, atol=1e-6)
    assert result.blaze is None


def test_an_estimated_blaze_bridges_a_band_and_ignores_emission():
    band = np.exp(-6 * lines(PIXEL, np.arange(600, 900, 9), 2.5))
    clean = STAR * band + 5 * lines(PIXEL + SHIFT, [1500], 6)
    series = observe(1e4 * clean * BLAZE * np.linspace(0.2, 1, EPOCHS)[:, None], 3.0)
    divisor = np.sqrt(series.variance / Blaze().apply(series).variance)
    np.testing.assert_allclose(divisor, np.tile(divisor[0], (EPOCHS, 1)))
    error = np.log(divisor[0] / BLAZE)
    assert np.std(error) < 0.05  # under a band that is 80% deep between its lines
    np.testing.assert_allclose(np.log(divisor[0]), Legendre.fit(X, np.log(divisor[0]), 6)(X), atol=1e-9)  # no wiggles


def test_flags_mask_only_their_own_epoch():
    flagged = np.zeros(STAR.shape, dtype=bool)
    flagged[2, 7] = True
    np.testing.assert_array_equal(Flags().apply(observe(STAR, flagged=flagged)).good, ~flagged)


@pytest.mark.parametrize(("peak", "least"), [(20, 5), (4, 2)])
def test_edges_end_at_the_threshold_or_at_half_a_faint_peak(peak, least):
    kept = Edges().apply(observe(np.ones(PIXELS), 1 / (peak * BLAZE)).replace(flux=np.ones(STAR.shape))).good
    assert np.mean(kept != (peak * BLAZE > least)) < 0.01


def test_edges_spare_a_saturated_band_at_the_end():
    clean = np.where(PIXEL < 300, 0.0, STAR)
    assert Edges().apply(observe(clean, np.sqrt(1e4 * clean + 25) / 1e4)).good.all()


def test_continuum_scales_each_epoch_despite_noise_and_cosmic_rays():
    clean = STAR.copy()
    clean[:, ::400] = 50
    level = np.geomspace(10, 1e5, EPOCHS)[:, None]
    result = Normalise().apply(observe(clean * level, 0.05 * level))
    np.testing.assert_allclose(0.05 / np.sqrt(result.variance), 1, atol=0.05)


def test_polynomial_continuum_passes_over_crowded_lines_emission_and_a_slight_ripple():
    centres = np.random.default_rng(3).uniform(0, PIXELS, 150)
    star = np.exp(-0.5 * lines(PIXEL + 0 * SHIFT, centres, 2.5)) * (1 + 0.005 * np.sin(PIXEL / 60))
    star = star + 0.08 * lines(PIXEL, [1000], 30)
    flat = Normalise(method="polynomial").apply(observe(star * (1 + 0.2 * X), 0.001)).flux
    assert np.abs(flat - star).max() < 0.01


def test_polynomial_continuum_removes_colour_only_where_there_is_a_continuum():
    colour = 1 + np.linspace(-0.2, 0.2, EPOCHS)[:, None] * X + 0.1 * X**2
    step = Normalise(method="polynomial")
    assert np.abs(step.apply(observe(STAR * colour, 0.003)).flux - STAR).max() < 0.02
    forest = observe(np.exp(-0.5 * lines(PIXEL, np.random.default_rng(3).uniform(0, PIXELS, 900), 2.5)) * colour, 0.003)
    np.testing.assert_array_equal(step.apply(forest).flux, Normalise().apply(forest).flux)


def test_unphysical_masks_spikes_and_their_neighbours_but_not_lasting_emission():
    clean = STAR + 6 * lines(PIXEL + SHIFT, [1000], 3) + 4 * lines(PIXEL, [1500], 1.5)
    clean[3, 200], clean[5, 400] = 3.0, -0.5
    masked = np.argwhere(~Unphysical().apply(observe(clean)).good).tolist()
    assert masked == [[3, pixel] for pixel in range(198, 203)] + [[5, pixel] for pixel in range(398, 403)]


def test_weak_cosmic_rays_are_masked_on_request_and_lines_and_gaps_are_not():
    clean = STAR * (1 - 0.9 * lines(PIXEL, [700, 705], 1.2)) + 0.5 * lines(PIXEL + SHIFT, [1000], 1.5)
    clean[3, 200] += 0.3
    clean[5, 400:402] += 0.5
    series = observe(clean).masked(np.isin(PIXEL, [600, 601, 603, 604]))
    np.testing.assert_array_equal(Unphysical().apply(series).good, series.good)
    masked = series.good & ~Unphysical(spikes=True, neighbours=0).apply(series).good
    assert np.argwhere(masked).tolist() == [[3, 200], [5, 400], [5, 401]]


def test_unphysical_leaves_noise_alone():
    series = observe(STAR, 0.7)
    assert (series.flux < 0).any() & (series.flux > 2).any()
    assert Unphysical().apply(series).good.all()


@pytest.mark.parametrize("noise", [1e-4, 0.02])
def test_snap_finds_bad_columns_and_spares_the_sharpest_lines(noise):
    clean = STAR * (1 - 0.95 * lines(PIXEL, [300, 700.5, 1100.25], 1.0))
    assert Snap().apply(observe(clean, noise)).good.all()
    clean[:, 500] += 0.2
    clean[:, 1300:1302] = 0
    clean[4, 1800] += 1
    good = Snap().apply(observe(clean, noise)).good
    assert not good[:, [499, 500, 501, 1299, 1300, 1301, 1302]].any()
    assert good[:, np.r_[:496, 505:1296, 1306:PIXELS]].all()


@pytest.mark.parametrize("min_gap", [1, 12])
def test_stellar_frame_agrees_with_looking_up_every_epoch(min_gap):
    lost = np.isin(PIXEL, np.r_[:5, 600:615, 1200])
    hides = lost & ((PIXEL != 1200) | (min_gap == 1))
    lands = np.rint(PIXEL + SHIFT[:, None] - SHIFT).astype(int)  # (epoch, other epoch, pixel)
    expected = ((lands < 0) | (lands >= PIXELS) | hides[np.clip(lands, 0, PIXELS - 1)]).any(axis=1)
    result = StellarFrame(min_gap=min_gap).apply(observe(STAR).masked(lost))
    np.testing.assert_array_equal(result.velocity_mask, expected)


@pytest.mark.parametrize("fault", ["masked", "half masked", "noise", "zero", "negative"])
def test_one_bad_frame_costs_the_others_nothing(fault):
    series = observe(STAR * BLAZE, 0.002, sky=np.zeros(STAR.shape), sky_variance=np.full(STAR.shape, 1e-6))
    flux = series.flux.copy()
    flux[7] = {
        "masked": np.nan,
        "half masked": np.where(X < 0, np.inf, flux[7]),
        "noise": np.random.default_rng(4).normal(0, 100, PIXELS),
        "zero": 0.0,
        "negative": -1.0,
    }[fault]
    result, others = prepare(series.replace(flux=flux)), np.arange(EPOCHS) != 7
    assert result.good[others].all()
    np.testing.assert_array_equal(result.velocity_mask, prepare(series).velocity_mask)
    assert np.std((result.flux - STAR)[others]) < 0.02


@pytest.mark.parametrize("pixels", [2, 6, 50, PIXELS])
@pytest.mark.parametrize("value", [np.nan, 1.0])
def test_tiny_and_empty_orders_pass_quietly(pixels, value):
    flux = np.full((1, pixels), value)
    series = OrderSeries(
        wavelength=[5000 + 0.01 * np.arange(pixels)], flux=flux, variance=flux / 1e4, sky=0 * flux,
        z_bary=[0], bjd=[2459000.0], order=1,
    )  # fmt: skip
    result = Normalise(method="polynomial").apply(prepare(series))
    np.testing.assert_array_equal(result.good, series.good)


def test_an_orders_ends_can_be_left_out_of_the_velocities_alone():
    from tests.simulated import simulate_order

    series = StellarFrame(ends=100).apply(simulate_order(epochs=3, span=0).series)
    assert series.good.all()
    assert series.velocity_mask[:, :100].all()
    assert series.velocity_mask[:, -100:].all()
    assert not series.velocity_mask[:, 105:-105].any()


def test_negative_flux_stays_so_that_line_cores_are_not_lifted():
    series = simulate_order(epochs=12, pixels=1000, snr=20).series
    core = np.abs(np.arange(1000) - 500) < 20
    noise = np.random.default_rng(0).normal(0, 0.05, series.flux.shape)
    dark = series.replace(flux=np.where(core, noise, series.flux), variance=np.full_like(noise, 0.05**2))
    prepared = prepare_series(dark, Config())
    kept = prepared.flux[prepared.good & core]
    assert kept.size > 0.8 * 12 * core.sum()
    assert abs(kept.mean()) < 0.01  # it is 0.04 without the negative half


def test_the_published_stellar_frame_hides_what_one_epoch_lacks():
    lost = np.zeros((EPOCHS, PIXELS), bool)
    lost[0, 1000] = True
    series = observe(STAR).masked(lost)
    assert not StellarFrame(min_gap=1).apply(series).velocity_mask[:, 100:-100].any()
    strict = StellarFrame(method="published", min_gap=1).apply(series).velocity_mask
    expected = np.abs(PIXEL + SHIFT - (1000 + SHIFT[0])) < 0.5
    np.testing.assert_array_equal(strict[:, 100:-100], expected[:, 100:-100])


def test_the_published_masks_take_the_papers_statistics():
    flux = np.ones((EPOCHS, PIXELS))
    flux[:, 500], flux[2, 900], flux[3, 1300] = 2.5, 2.04, -1
    series = observe(flux, noise=np.where(PIXEL < 200, 0.3, 0.01))
    high = ~Unphysical(method="published").apply(series).good[:, 210:]
    assert set(210 + np.flatnonzero(high.any(axis=0))) == {*range(498, 503), *range(898, 903)}
    bright = np.flatnonzero(Edges(method="published").apply(series).good[0])
    assert bright[[0, -1]] == pytest.approx([200, PIXELS], abs=PIXELS / 128 + 1)

    flux = STAR.copy()
    flux[4, 700] += 3  # in one epoch, which a mean sees and a median does not
    assert Snap().apply(observe(flux)).good.all()
    masked = np.flatnonzero(~Snap(method="published").apply(observe(flux)).good[0])
    assert 700 in masked
    assert np.abs(masked - 700).max() <= 3


@pytest.mark.parametrize("others_divided", [False, True], ids=["borrowed", "estimated"])
def test_epochs_without_a_blaze_cost_the_others_nothing(others_divided):
    lacking = np.arange(EPOCHS)[:, None] < 3
    known = np.ones(PIXELS) if others_divided else BLAZE * (1 + 0.1 * np.sin(40 * X))
    true = np.where(lacking & others_divided, BLAZE, known)
    flat = Blaze().apply(observe(STAR * true, 1e-6, blaze=np.where(lacking, 0, known))).flux / STAR
    np.testing.assert_allclose(flat[3:], 1, atol=1e-3)
    assert np.std(flat[:3] / np.median(flat[:3])) < (0.01 if others_divided else 1e-3)


def test_masks_are_applied_though_the_list_of_steps_leaves_them_out():
    config = Config(prepare={"steps": ["continuum", "stellar-frame"]}, options={"mask": {"observer": [[5010, 5011]]}})
    series = prepare_series(observe(STAR), config)
    np.testing.assert_array_equal(~series.good, (series.wavelength >= 5010) & (series.wavelength <= 5011))


def test_the_skys_background_follows_a_curve_and_bridges_a_broad_line():
    sky = np.tile(0.3 + 0.05 * np.sin(6 * X) + 3 * lines(PIXEL, [1000], 4), (EPOCHS, 1))
    result = Sky(threshold=1e3).apply(observe(STAR + sky, 1e-6, sky=sky, sky_variance=np.ones(sky.shape)))
    assert np.abs(result.flux - STAR - 3 * lines(PIXEL, [1000], 4))[:, 150:-150].max() < 0.007


def test_a_hot_column_is_told_from_a_cosmic_ray_only_with_three_epochs():
    series = observe(STAR + 0.5 * (PIXEL == 700))
    masked = [not Snap().apply(series.of_epochs(np.arange(count))).good[0, 700] for count in (2, 3)]
    assert masked == [False, True]


@pytest.mark.parametrize("step", [Edges, Snap, StellarFrame, Unphysical])
def test_the_option_method_chooses_the_class_of_a_step(step):
    published = step(method="published")
    assert type(step()) is step
    assert type(published).__bases__ == (step,)
    assert pickle.loads(pickle.dumps(published)) == published
